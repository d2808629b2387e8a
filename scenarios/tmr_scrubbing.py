"""A triplex like the Tandem S2, with latent and correlated memory errors, scrubbing and reintegration.

Each board has its own copy of memory. The program's reads are voted, and a board that dissents is
shut off. It is reintegrated by copying the other two, which must then agree on every word. The
scrubber votes on words in the background and corrects them with no shut-off.
With error_interval=1e5 and shock_interval=3e10 failure is near 1e-8: use `depend estimate`.
"""

import depend as dp
from components import NMR, Memory, Voter

HORIZON = 720
RUNS = 2000


def build(
    error_interval: float = 100.0,
    shock_interval: float = 5000.0,
    scrub_interval: float = 1.0,
    read_interval: float = 2.0,
    reintegration: float = 0.25,
    words: int = 2**24,
) -> dp.System:
    """`read_interval` is the mean time between the program's reads of any one word."""
    boards = Memory("board", size=words, repair=dp.Constant(value=reintegration)).copies(3)
    voter = Voter("voter")
    injectors = [
        dp.Injector("upset", boards, interval=dp.Exponential(mean=error_interval)),
        dp.CommonCauseInjector(
            "shock", boards, interval=dp.Exponential(mean=shock_interval), probability=0.5
        ),
    ]

    def vote(run: dp.Run, address: int, shut_off: bool) -> dp.Process:
        faults = [run[board].faults_at(address) for board in boards]
        if not any(faults):
            return
        result = yield run[voter].vote(
            [run[b].read(address) if run.is_up(b) else None for b in boards]
        )
        if not result.agreed:
            crash(run, [fault for found in faults for fault in found])
        for index in result.dissenters if result.agreed else ():
            for fault in faults[index]:
                fault.mark("detected", "masked")
            if not shut_off:
                run[boards[index]].write(address, result.value)
                continue
            run.fail(boards[index], cause=faults[index][0] if faults[index] else "outvoted")
            others = [run[board] for board in boards if board is not boards[index]]
            if latent := [
                fault for other in others for a in other.latent for fault in other.faults_at(a)
            ]:
                crash(run, latent)  # the two that are left differ, so the copy cannot be trusted

    def crash(run: dp.Run, faults: list[dp.Fault]) -> None:
        for fault in faults:
            fault.mark("detected")
            run.fail(cause=fault)
        for board in boards:
            run[board].restore()
        run.repair()

    def uncover(run: dp.Run, fault: dp.Fault) -> dp.Process:
        """Reads of sound words change nothing, so only the first visit to a damaged one is run."""
        yield run.env.timeout(0)
        address = next((a for a in fault.state.latent if fault in fault.state.faults_at(a)), None)
        if address is None or not run.is_up(fault.target):
            return
        read = run.draw(dp.Exponential(mean=read_interval), "read")
        scrubbed = (address / words * scrub_interval - run.now) % scrub_interval
        copied = 0.0 if not all(map(run.is_up, boards)) else float("inf")
        yield run.env.timeout(min(read, scrubbed, copied))
        yield from vote(run, address, shut_off=read < scrubbed)

    def program(run: dp.Run) -> dp.Process:
        run.on_fault(
            lambda fault, stage: stage == "injected" and run.env.process(uncover(run, fault))
        )
        yield from ()

    return dp.System(NMR("triplex", boards, voter=voter), injectors=injectors, processes=[program])
