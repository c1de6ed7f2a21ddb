"""slub beside other allocators, each under LD_PRELOAD in the same programs."""

import os
import statistics

from results import Samples, Section
from workbench import PEERS, ROUNDS, Workbench


def speed(bench: Workbench) -> Section:
    times = Samples()
    for _ in range(bench.repeats):
        for trace in bench.byte_traces:
            for allocator in bench.allocators:
                times.add(trace.name, allocator, bench.replay(allocator, trace))

    section = Section("Replay through malloc, in ns for each operation",
                      [["trace", *bench.allocators, "speed ÷ best peer"]])
    ratios = {}
    for trace in bench.byte_traces:
        medians = {name: times.median(trace.name, name) for name in bench.allocators}
        ratios[trace] = min(medians[peer] for peer in PEERS) / medians["memkit"]
        section.table.append([trace.name, *(times.cell(trace.name, name) for name in medians),
                              f"{ratios[trace]:.2f}"])
        section.bars[trace.name] = medians

    groups = [("Linux", bench.linux_traces, 1.05), ("program", bench.program_traces, 1.0)]
    for kind, traces, bound in (group for group in groups if group[1]):
        means = {name: times.mean_over(traces, name) for name in bench.allocators}
        fastest = min(PEERS, key=lambda peer: means[peer])
        ratio = means[fastest] / means["memkit"]
        section.table.append([f"{kind} traces", *(f"{mean:.2f}" for mean in means.values()),
                              f"{ratio:.2f}"])
        section.at_least(f"slub's speed ÷ {fastest}'s, the fastest peer on the {kind} traces",
                         ratio, bound)
    if bench.linux_traces:
        section.at_least("slub's speed ÷ the best peer's, on its worst Linux trace",
                         min(ratios[trace] for trace in bench.linux_traces), 0.85)
    return section


def threads(bench: Workbench) -> Section:
    title = "Two threads"
    traces = bench.linux_traces or bench.byte_traces
    if len(os.sched_getaffinity(0)) < 2 or not traces:
        return Section(title, [["not measured: this needs two cores and a trace of bytes"]])
    samples = Samples()
    for _ in range(bench.repeats):
        for allocator in bench.allocators:
            samples.add("scaling", allocator, statistics.geometric_mean(
                2 * bench.replay(allocator, trace, 1) / bench.replay(allocator, trace, 2)
                for trace in traces))
            time, resident_kib = bench.run("tests/bench/malloc/bench-handoff", ROUNDS,
                                           allocator=allocator).split()
            samples.add("handoff", allocator, float(time))
            samples.add("resident", allocator, float(resident_kib) / 1024)

    rows = {"scaling": "independent: rate ÷ one thread's",
            "handoff": "one frees what the other allocates: ns for each block",
            "resident": "the same: peak resident MiB"}
    section = Section(title, [["", *bench.allocators]])
    for key, label in rows.items():
        section.table.append([label, *(samples.cell(key, name) for name in bench.allocators)])
    section.at_least("two independent threads' rate ÷ one thread's",
                     samples.median("scaling", "memkit"),
                     min(1.8, samples.median("scaling", "tcmalloc")))
    best_time = min(samples.median("handoff", peer) for peer in PEERS)
    section.at_least("freeing across threads: speed ÷ the best peer's",
                     best_time / samples.median("handoff", "memkit"), 0.9)
    return section
