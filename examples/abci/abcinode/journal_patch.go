package abcinode

import (
	"math"

	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A patch turns a base into a record. It is a list of steps. Each step has the number of bytes to copy from the same
// place in the base, the number of new bytes that follow, and those new bytes. Both numbers are varints.

// leastKept is the shortest run of equal bytes that is worth a step.
const leastKept = 4

func makePatch(base, record []byte) []byte {
	keptFrom := func(at int) (count int) {
		for at+count < min(len(base), len(record)) && base[at+count] == record[at+count] {
			count++
		}
		return count
	}
	var w codec.Writer
	for at := 0; at < len(record); {
		kept := keptFrom(at)
		at += kept
		end := at
		for end < len(record) && keptFrom(end) < leastKept {
			end++
		}
		w.Varint(uint64(kept))
		w.Varint(uint64(end - at))
		w.Raw(record[at:end])
		at = end
	}
	return w
}

func applyPatch(base, patch []byte) (record []byte, _ error) {
	r := codec.NewReader(patch)
	for r.Len() > 0 && r.Err() == nil {
		rest := base[min(len(record), len(base)):]
		record = append(record, rest[:r.Varint(uint64(len(rest)))]...)
		record = append(record, r.Raw(int(r.Varint(math.MaxInt32)))...)
	}
	return record, r.Finish("patch")
}
