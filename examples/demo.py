"""Remove the multiples from a synthetic gather, score the result against its true primaries, and draw it."""

import sys

import opdemult as od

picture = sys.argv[1] if len(sys.argv) > 1 else "demo.png"
gather, primaries = od.synthetic.multiple_gather()
result = od.radon_demultiple(gather, moveout=(-0.1, 0.5), reference_offset=3000, cut=0.03)

print(gather)
print("Signal-to-error ratio of the primaries:")
print(f"  before {od.qc.snr(primaries, gather):5.1f} dB")
print(f"  after  {od.qc.snr(primaries, result.signal):5.1f} dB")
od.plot.separation(result, labels=("Primaries", "Multiples")).savefig(picture, dpi=80)
print(f"Wrote {picture}")
