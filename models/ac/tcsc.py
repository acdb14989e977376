"""The thyristor-controlled series capacitor (TCSC): from firing angle to reactance, and back."""

import math
from dataclasses import dataclass
from functools import cached_property

from ...instances.network.network import Network
from ...instances.transfer.transfer_file import Device

Span = tuple[float, float]

_HALVINGS = 60


def reactance(angle_rad: float, capacitor: float, reactor: float) -> float:
    """Returns the fundamental-frequency reactance, in the inputs' unit. Inductive is positive."""
    b, k = math.pi - angle_rad, math.sqrt(capacitor / reactor)
    parallel = capacitor * reactor / (capacitor - reactor)
    ringing = math.cos(b) ** 2 * k * math.tan(k * b) - math.sin(b) * math.cos(b)
    return (
        -capacitor
        + (capacitor + parallel) * (2 * b + math.sin(2 * b)) / math.pi
        - 4 * parallel**2 * ringing / (math.pi * reactor)
    )


@dataclass(frozen=True)
class Tcsc:
    """A TCSC on one branch. Reactances are in per unit, and 0 means that it is bypassed."""

    device: Device
    capacitor_pu: float
    most_pu: float

    @classmethod
    def on(cls, network: Network, branch: int, device: Device) -> "Tcsc":
        """Builds a branch's TCSC. If `sized`, it reaches its limit at the resonance band's edge."""
        lines, buses = network.branches, network.buses
        most = device.max_compensation * float(lines.x_pu[branch])
        if device.sized:
            edge = device.resonance_deg + device.resonance_margin_deg
            return cls(device, most / -cls(device, 1, most).at(edge), most)
        # MATPOWER puts the tap at the from end, so the impedance is on the to end's base.
        base_kv = float(buses.base_kv[buses.positions(lines.to_bus[[branch]])[0]])
        return cls(device, device.capacitor_ohm * network.base_mva / base_kv**2, most)

    def at(self, angle_deg: float) -> float:
        ratio = self.device.reactor_ohm / self.device.capacitor_ohm
        value = self.capacitor_pu * reactance(math.radians(angle_deg), 1, ratio)
        return -abs(value) if self.device.always_capacitive else value

    def angle_deg(self, reactance_pu: float) -> float:
        """Returns the firing angle of the nearest attainable reactance."""
        return self._invert(self._sides[self._nearest(reactance_pu, self._reach)], reactance_pu)

    @cached_property
    def spans(self) -> tuple[Span, ...]:
        """The intervals of attainable reactances, with the bypass first."""
        return (0.0, 0.0), *self._reach

    @cached_property
    def hull(self) -> Span:
        return min(low for low, _ in self.spans), max(high for _, high in self.spans)

    def span_near(self, reactance_pu: float) -> Span:
        """Returns the nearest attainable interval other than the bypass."""
        return self._reach[self._nearest(reactance_pu, self._reach)]

    def nearest(self, reactance_pu: float) -> float:
        low, high = self.spans[self._nearest(reactance_pu, self.spans)]
        return min(max(reactance_pu, low), high)

    @cached_property
    def _sides(self) -> list[Span]:
        """The angle ranges from 90° or 180° to the resonance band, along which |X| only grows."""
        resonance, margin = self.device.resonance_deg, self.device.resonance_margin_deg
        sides = (90.0, resonance - margin), (180.0, resonance + margin)
        return [side for side in sides if abs(self.at(side[0])) <= self.most_pu]

    @cached_property
    def _reach(self) -> tuple[Span, ...]:
        most = self.most_pu
        ends = (sorted(min(max(self.at(a), -most), most) for a in side) for side in self._sides)
        return tuple((low, high) for low, high in ends)

    @staticmethod
    def _nearest(value: float, spans: tuple[Span, ...]) -> int:
        return min(
            range(len(spans)), key=lambda at: max(spans[at][0] - value, value - spans[at][1])
        )

    def _invert(self, side: Span, reactance_pu: float) -> float:
        weak, strong = side
        for _ in range(_HALVINGS):
            middle = (weak + strong) / 2
            is_short = abs(self.at(middle)) <= abs(reactance_pu)
            weak, strong = (middle, strong) if is_short else (weak, middle)
        return weak
