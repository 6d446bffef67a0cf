package store

import (
	"math"
	"math/bits"
)

// A scan reads one run in order, and holds one page of it.
type scan struct {
	// entries are the rest of the present page. The slice is empty only at the end of the run.
	entries []entry
	log     *log
	unread  Extent
	// buffer saves an allocation for each page.
	buffer []entry
}

// fill replaces the page that is used up with the next page, if there is one.
func (s *scan) fill() error {
	if s.unread.Empty() {
		return nil
	}
	p, err := readPage(s.log, s.unread.Start, s.buffer)
	s.buffer = p.entries
	s.entries = p.entries
	s.unread.Start++
	return err
}

// A stream reads the entries of several scans in one order.
type stream struct {
	scans []*scan
	// tree is a tournament tree. Its second half has the head of each scan, and element i has the lesser of elements 2i
	// and 2i+1. So element 1 has the least head, and element 0 is not used.
	tree []head
}

// A head stands for the next entry of a scan.
type head struct {
	// high is the start of the entry's key, which decides nearly every comparison. It is math.MaxUint64 at the end of
	// the scan.
	high uint64
	scan int
}

// newStream returns a stream that merges some sorted entries with those entries of the runs that are not below a
// target.
func newStream(entries []entry, runs []run, target entry) (*stream, error) {
	s := &stream{scans: []*scan{{entries: entries}}}
	for _, r := range runs {
		found, err := r.seek(target)
		if err != nil {
			return nil, err
		}
		s.scans = append(s.scans, found)
	}
	count := len(s.scans)
	s.tree = make([]head, 2*count)
	for i := range count {
		s.tree[count+i] = s.head(i)
	}
	for i := count - 1; i > 0; i-- {
		s.tree[i] = s.lesser(s.tree[2*i], s.tree[2*i+1])
	}
	return s, nil
}

func (s *stream) head(scan int) head {
	if entries := s.scans[scan].entries; len(entries) > 0 {
		return head{high: entries[0].high, scan: scan}
	}
	return head{high: math.MaxUint64, scan: scan}
}

// lesser returns the head whose entry comes first. A scan at its end comes last.
func (s *stream) lesser(a, b head) head {
	first, second := s.scans[a.scan].entries, s.scans[b.scan].entries
	if len(first) == 0 || len(second) > 0 && compareEntries(second[0], first[0]) < 0 {
		return b
	}
	return a
}

func (s *stream) ended() bool { return len(s.scans[s.tree[1].scan].entries) == 0 }

// take fills a buffer with the next entries, and returns it. It is cut short only if the stream ends.
func (s *stream) take(buffer []entry) ([]entry, error) {
	for i := range buffer {
		winner := s.tree[1].scan
		source := s.scans[winner]
		if len(source.entries) == 0 {
			return buffer[:i], nil
		}
		buffer[i] = source.entries[0]
		source.entries = source.entries[1:]
		if len(source.entries) == 0 {
			if err := source.fill(); err != nil {
				return nil, err
			}
		}
		s.replay(winner)
	}
	return buffer, nil
}

// replay mends the tree after a scan has moved on.
func (s *stream) replay(scan int) {
	best := s.head(scan)
	place := len(s.scans) + scan
	for ; place > 1; place /= 2 {
		s.tree[place] = best
		rival := s.tree[place^1]
		if rival.high == best.high {
			best = s.lesser(best, rival)
			continue
		}
		// This chooses without a branch, since the processor would guess half of them wrong.
		_, beaten := bits.Sub64(rival.high, best.high, 0)
		best.scan += int(beaten) * (rival.scan - best.scan)
		best.high = min(best.high, rival.high)
	}
	s.tree[place] = best
}
