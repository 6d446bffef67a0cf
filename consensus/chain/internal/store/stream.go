package store

// A scan reads one run in order, and holds one page of it.
type scan struct {
	// entries are the rest of that page. There are none only at the end of the run.
	entries []entry
	log     *log
	unread  Extent
	// buffer saves an allocation for each page.
	buffer []entry
}

// fill reads any next page in the place of one that is used up.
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

// A stream reads the entries of several runs in one order.
type stream struct {
	// heap has the scans that are not at their ends. The one with the least next entry is first.
	heap []head
}

// A head is a scan with the start of its next key, which decides nearly every comparison.
type head struct {
	high uint64
	*scan
}

func (h head) before(other head) bool {
	if h.high != other.high {
		return h.high < other.high
	}
	return compareEntries(h.entries[0], other.entries[0]) < 0
}

// newStream returns the stream of some sorted entries, and of those in the runs that are not below a target.
func newStream(entries []entry, runs []run, target entry) (*stream, error) {
	s := &stream{heap: make([]head, 0, len(runs)+1)}
	s.include(&scan{entries: entries})
	for _, r := range runs {
		found, err := r.seek(target)
		if err != nil {
			return nil, err
		}
		s.include(found)
	}
	for i := len(s.heap)/2 - 1; i >= 0; i-- {
		s.sink(i)
	}
	return s, nil
}

func (s *stream) include(source *scan) {
	if len(source.entries) > 0 {
		s.heap = append(s.heap, head{high: source.entries[0].high, scan: source})
	}
}

func (s *stream) ended() bool { return len(s.heap) == 0 }

// next takes the least entry. The stream must not have ended.
func (s *stream) next() (entry, error) {
	top := &s.heap[0]
	e := top.entries[0]
	top.entries = top.entries[1:]
	if len(top.entries) == 0 {
		if err := top.fill(); err != nil {
			return entry{}, err
		}
	}
	if len(top.entries) > 0 {
		top.high = top.entries[0].high
	} else {
		last := len(s.heap) - 1
		*top = s.heap[last]
		s.heap = s.heap[:last]
	}
	s.sink(0)
	return e, nil
}

// sink moves a scan down the heap to its place.
func (s *stream) sink(i int) {
	heap := s.heap
	for child := 2*i + 1; child < len(heap); child = 2*i + 1 {
		if child+1 < len(heap) && heap[child+1].before(heap[child]) {
			child++
		}
		if !heap[child].before(heap[i]) {
			return
		}
		heap[i], heap[child] = heap[child], heap[i]
		i = child
	}
}
