"""Pictures. Only this package loads matplotlib. Importing a task's picture here registers it."""

from d2d_env.render import link_scheduling as link_scheduling
from d2d_env.render import streets as streets
from d2d_env.render import traffic as traffic
