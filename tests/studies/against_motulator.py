"""The physical model's phasors against motulator's differential equations.

pip install motulator==0.5.0    (it is no dependency; a virtual environment of its own will do)
python -m tests.studies.against_motulator

Both work per unit. motulator has no shorted turns, dead time or grid dips of its own, so those
enter its machine as voltages: what is compared is how machine, controller and shaft answer them.
"""

import numpy as np
from motulator.drive import model, utils
from motulator.drive.control import sm
from scipy.integrate import solve_ivp

from sim import Fault, Scenario, Simulation
from sim.plant import Dip
from sim.scenario import Bearing, Sensor, Turbine

RATE_HZ = 4000
AXES = np.exp(2j * np.pi / 3 * np.arange(3))
SENSORS = tuple(Sensor(f"{kind} {p}", kind) for kind in ("current", "voltage") for p in "abc")
FLAWS = (
    *("unbalance", "third_harmonic", "residual_asymmetry", "dead_time", "noise", "saturation"),
    *("grid_unbalance", "grid_unbalance_wander", "grid_voltage_wander", "grid_reactance"),
    *("grid_drift_hz", "blade_torque", "imbalance_torque"),
)


def ours(turbine, duration_s, **options):
    """The space vectors of the current into the machine and of the voltage, and the signal."""
    ideal = dict.fromkeys(FLAWS, 0) | {"shaft_lines": (), "grid_harmonics": {}, "full_scale": 10}
    scenario = Scenario(turbine, SENSORS, RATE_HZ, model="physical").changed(**ideal | options)
    made = Simulation(scenario).read(round(duration_s * RATE_HZ))
    current = -2 / 3 * AXES @ made.samples[:3] / turbine.peak_a
    return current, 2 / 3 * AXES @ made.samples[3:] / turbine.peak_v, made


def line(values, hz):
    window = np.hanning(len(values))
    turns = hz * np.arange(len(values)) / RATE_HZ
    return np.sum(values * window * np.exp(-2j * np.pi * turns)) / window.sum()


def row(what, mine, theirs):
    print(f"| {what} | {mine:.4g} | {theirs:.4g} | {mine / theirs - 1:+.1%} |", flush=True)


def cage():
    """motulator's machine is fed our terminal voltage, through unbalance, a harmonic and a dip."""
    grid = {"grid_unbalance": 0.02, "grid_harmonics": {-5: 0.03}, "dips": [Dip(2, 0.3, 0.3)]}
    current, voltage, _ = ours(Turbine((1500, 1515), "induction"), 2.6, hold_rpm=1512, **grid)
    times_s, base = np.arange(len(current)) / RATE_HZ, 100 * np.pi
    ratio = 3.39 / 3.3  # from our T circuit to its Gamma circuit
    leakage, rotor = (ratio**2 * 3.39 - 3.39) / base, ratio**2 * 0.01 / 0.92
    machine = model.InductionMachine(
        utils.InductionMachinePars(n_p=2, R_s=0.01, R_r=rotor, L_ell=leakage, L_s=3.39 / base)
    )
    machine.inp.w_M = 2 * np.pi * 1512 / 60

    def slope(time_s, fluxes):
        machine.state.psi_ss, machine.state.psi_rs = fluxes
        machine.inp.u_ss = np.interp(time_s, times_s, voltage)
        machine.set_outputs(time_s)
        return machine.rhs()

    start = np.full(2, voltage[0] / (1j * base))
    solved = solve_ivp(slope, times_s[[0, -1]], start, t_eval=times_s, max_step=1 / RATE_HZ)
    machine.state.psi_ss, machine.state.psi_rs = solved.y
    steady, dip = slice(RATE_HZ, 2 * RATE_HZ), slice(2 * RATE_HZ, None)
    for hz in (50, -50, -250):
        sizes = (abs(line(each[steady], hz)) for each in (current, machine.i_ss))
        row(f"Cage, current at {hz} Hz", *sizes)
    row("Cage, peak current in a dip", *(np.abs(i[dip]).max() for i in (current, machine.i_ss)))
    apart = np.sqrt(np.mean(np.abs(current - machine.i_ss)[dip] ** 2))
    print(f"| Cage, RMS difference of the waveforms through the dip | {apart:.2g} | | |")


def controlled(disturbance, sampling_s=1e-4, hz=12):
    """The current of motulator's synchronous machine under its own 200 Hz controller."""

    class Disturbed(model.Drive):
        def interconnect(self, time_s):
            super().interconnect(time_s)
            self.machine.inp.u_ss += disturbance(time_s, self.machine.out.i_ss)

    base = 2 * np.pi * hz
    inductance = 0.4 / base
    par = utils.SynchronousMachinePars(
        n_p=1, R_s=0.01, L_d=inductance, L_q=inductance, psi_f=1 / base
    )
    drive = Disturbed(
        model.VoltageSourceConverter(u_dc=3),
        model.SynchronousMachine(par),
        model.ExternalRotorSpeed(lambda t: base + 0 * t),
    )
    reference = sm.CurrentReferenceCfg(par, max_i_s=2, nom_w_m=base)
    control = sm.CurrentVectorControl(par, reference, T_s=sampling_s, sensorless=False)
    control.ref.tau_M = lambda t: -0.8 * 1.5 / base
    model.Simulation(drive, control).simulate(0.6)
    data = drive.machine.data
    return np.interp(np.arange(0.1, 0.6, 1 / RATE_HZ), data.t, data.i_ss)


def converter():
    turbine = Turbine((7, 15), pole_pairs=48)
    # Its controller's gains are 2a and a squared, for a bandwidth a.
    options = {"hold_rpm": 15, "hold_load": 0.8, "control_hz": 400, "integral_hz": 100}
    short = Fault("stator_winding", size=0.054)
    current, *_ = ours(turbine, 2, faults=[short], **options)
    behind = abs(1 - 0.8 * (0.01 + 0.4j)) * 0.054 * 0.4  # that current's voltage in the reactance
    for sampling_us in (100, 25):  # our controller has no delay
        theirs = controlled(lambda t, _: behind * np.exp(-24j * np.pi * t), sampling_us / 1e6)
        sizes = (abs(line(i, -12)) for i in (current, theirs))
        row(f"What control sampled every {sampling_us} us leaves of a short", *sizes)

    # motulator's EMF is a pure sinusoid, so take away what the harmonics of ours draw.
    current = ours(turbine, 2, dead_time=0.02, **options)[0] - ours(turbine, 2, **options)[0]
    theirs = controlled(lambda _, i: -0.02 * 2 / 3 * AXES @ np.tanh((i / AXES).real / 0.01))
    for hz in (-60, 84, -132):
        row(f"Dead time, current at {hz} Hz", *(abs(line(i, hz)) for i in (current, theirs)))


def shaft():
    """A main bearing's ripple, below, near and above the torsional mode."""
    reduced, mode = 12 * 0.12 * 0.88, 2 * np.pi * 1.7
    par = utils.TwoMassMechanicalSystemPars(
        J_M=12 * 0.12, J_L=12 * 0.88, K_S=mode**2 * reduced, C_S=0.1 * mode * reduced, B_L=0
    )
    for hz in (0.5, 1.6, 5):
        bearing = Bearing("main", {"bearing_outer": hz / 0.2})
        fault = Fault("bearing_outer", torque=0.1, order_offset=0)
        turbine = Turbine((7, 15), pole_pairs=48, bearings=(bearing,))
        *_, made = ours(turbine, 30, hold_rpm=12, faults=[fault])
        masses = model.TwoMassMechanicalSystem(
            par, lambda t, hz=hz: np.cos(2 * np.pi * hz * t) / 10
        )

        def slope(time_s, state, masses=masses):
            masses.state.w_M, _, masses.state.w_L, masses.state.theta_ML = state
            masses.inp.tau_M = -2 * 0.8 * state[0]  # the torque law's slope at 80 % of top speed
            masses.set_outputs(time_s)
            return masses.rhs()

        times_s = np.arange(30, 60, 1 / RATE_HZ)
        solved = solve_ivp(slope, (0, 60), np.zeros(4, complex), t_eval=times_s, max_step=0.02)
        speeds = made.speed_hz / 0.25 - 0.8, solved.y[0]
        row(f"Speed ripple for 10 % of torque at {hz} Hz", *(2 * abs(line(s, hz)) for s in speeds))


if __name__ == "__main__":
    print("| Per unit | sim | motulator | Apart |\n|---|---|---|---|")
    cage()
    converter()
    shaft()
