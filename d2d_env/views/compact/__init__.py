"""`interface="compact"`: each link chooses from a short menu, which is made from its receiver's observation."""
