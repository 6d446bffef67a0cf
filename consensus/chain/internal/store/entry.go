package store

import (
	"cmp"
	"encoding/binary"
	"math"
	"math/bits"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A key is what the index is searched by.
type key struct{ high, low uint64 }

// idKey returns the first 16 bytes of an id. Eight bytes would not do: anybody can find two transactions whose ids
// share eight bytes, and repeat one of the two. A search for the other would then read every repetition.
func idKey(id *crypto.Digest) key {
	return key{high: binary.BigEndian.Uint64(id[:8]), low: binary.BigEndian.Uint64(id[8:16])}
}

// heightKey returns the key of a height's closings. Nobody can find a transaction whose id has the same key.
func heightKey(height format.Height) key {
	// This is 2^64 divided by the golden ratio. Its multiples spread as evenly as ids do.
	const spread = 0x9e3779b97f4a7c15
	return key{high: uint64(height) * spread, low: spread}
}

// An entry of the index says that a key occurs in a record of the log of receipts.
type entry struct {
	key
	height format.Height
	at     Position
}

// compareEntries orders by key, height and position. So one search finds the first occurrence
// of an id from a height on, however many it has.
func compareEntries(a, b entry) int {
	if a.high != b.high {
		return cmp.Compare(a.high, b.high)
	}
	return cmp.Or(cmp.Compare(a.low, b.low), cmp.Compare(a.height, b.height), cmp.Compare(a.at, b.at))
}

// sorted returns a copy of the entries, in order and without repetitions. It reuses buffer if that has room. It first
// deals the entries into buckets by the start of their keys, which leaves little to compare unless an attacker has
// chosen the keys.
func sorted(entries, buffer []entry) []entry {
	width := bits.Len(uint(len(entries)))
	shift := 64 - width
	// next has the size of each bucket at first, and then the place of its next entry.
	next := make([]uint32, 1<<width)
	for i := range entries {
		next[entries[i].high>>shift]++
	}
	var total uint32
	for bucket, size := range next {
		next[bucket] = total
		total += size
	}
	result := slices.Grow(buffer[:0], len(entries))[:len(entries)]
	for _, e := range entries {
		bucket := e.high >> shift
		result[next[bucket]] = e
		next[bucket]++
	}
	var start uint32
	for _, end := range next {
		if end-start > 1 {
			slices.SortFunc(result[start:end], compareEntries)
		}
		start = end
	}
	return slices.Compact(result)
}

// A span describes the records for which a run or the tail has the entries.
type span struct {
	// end is the position after the last of the records. They start where the previous span ends.
	end Position
	// lowest and highest bound their heights.
	lowest, highest format.Height
}

// join returns the span of the records of s and of a later span.
func (s span) join(later span) span {
	return span{end: later.end, lowest: min(s.lowest, later.lowest), highest: max(s.highest, later.highest)}
}

// meets reports whether any of the records may have a height in the range from from to to, inclusive.
func (s span) meets(from, to format.Height) bool { return s.lowest <= to && from <= s.highest }

// A tail has the entries that are in no run yet. Entries are only ever appended, so a copy of a tail stays valid.
type tail struct {
	span
	start   Position
	entries []entry
}

// newTail returns an empty tail whose first record will be at a position.
func newTail(start Position, room int) tail {
	return tail{span: span{end: start, lowest: math.MaxUint64}, start: start, entries: make([]entry, 0, room)}
}

// add enters the next record of the log.
func (t *tail) add(s receiptRecord) {
	at := t.end
	if s.header != nil {
		t.entries = append(t.entries, entry{key: heightKey(s.height), height: s.height, at: at})
	}
	for encoded := range encodings(s.list) {
		t.entries = append(t.entries, entry{key: idKey((*crypto.Digest)(encoded)), height: s.height, at: at})
	}
	t.span = t.join(span{end: at + 1, lowest: s.height, highest: s.height})
}

// matches returns the entries of a key from a height on, in order.
func (t *tail) matches(k key, from format.Height) []entry {
	var found []entry
	for i := range t.entries {
		e := &t.entries[i]
		if e.key != k || e.height < from {
			continue
		}
		// One entry serves for all repetitions in a record.
		if len(found) == 0 || found[len(found)-1].at != e.at {
			found = append(found, *e)
		}
	}
	slices.SortFunc(found, compareEntries)
	return found
}
