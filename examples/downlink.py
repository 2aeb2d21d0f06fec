"""A downlink of your own. From this folder: d2d evaluate downlink:Downlink --policy full-power --policy fp

The set-up is from Nasir and Guo, "Deep reinforcement learning for joint spectrum and power allocation in cellular
networks". Each user has a transmitter of its own at its site, and so the links of one site interfere too.
"""

import numpy as np

import d2d_env
from d2d_env import geometry
from d2d_env.options import Fading, NonNegative, Positive, PositiveCount, Spread, Watts


class Downlink(d2d_env.Task):
    problem = "sum-rate"  # This brings fp, wmmse and the other power controls.
    score_name = "rate per link (bit/s/Hz)"
    orthogonal = False

    num_cells: PositiveCount = 5
    users_per_cell: PositiveCount = 4
    num_rbs: PositiveCount = 1
    cell_radius_m: Positive = 800 / 3**0.5  # Sites are 800 m apart.
    shadowing_db: Spread = 10.0
    fading: Fading = "rayleigh"
    speed_mps: NonNegative = 0.0  # 1.5 gives the paper's fading correlation of 0.64 per step.
    step_s: Positive = 0.02
    noise_w: Watts = 10**-14.4  # -114 dBm
    d2d_power_w: Watts = 10**0.8  # 38 dBm. Any link with a receiver of its own counts as a pair.

    def size(self):
        links = self.num_cells * self.users_per_cell
        return links, links

    def place(self, rng):
        links, _ = self.size()
        sites = geometry.hexagonal_grid(self.num_cells, self.cell_radius_m).repeat(self.users_per_cell)
        offsets = self.cell_radius_m * geometry.in_hexagon(rng, 2 * links + 20)
        users = sites + offsets[abs(offsets) > 35][:links]
        no_enb = {"is_enb": np.zeros(links, bool), "serving_enb": np.full(links, -1)}
        positions = {"tx_position_m": geometry.as_positions(sites), "rx_position_m": geometry.as_positions(users)}
        return d2d_env.Layout(receiver=np.arange(links), **no_enb, **positions)

    def devices(self, layout):
        site = np.arange(len(layout.receiver)) // self.users_per_cell
        return d2d_env.Devices(transmitter=site, still_transmitters=True)

    def path_loss_db(self, distance_m, layout):
        return 128.1 + 37.6 * np.log10(distance_m / 1000)

    def equip(self, network):
        return network.replace(quota=1)  # One subband for each link.

    def rate_model(self):
        return d2d_env.Shannon(max_sinr=1000)

    def score(self, outcome):
        return outcome.rate.mean(axis=-1)
