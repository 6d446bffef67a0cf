package supply

// A lapsingSum is a sum whose parts lapse in the order of their keys, in which they were added.
type lapsingSum[K ~int64 | ~uint64] struct {
	parts []part[K]
	total int
}

type part[K any] struct {
	key    K
	amount int
}

func (s *lapsingSum[K]) add(key K, amount int) {
	s.parts = append(s.parts, part[K]{key: key, amount: amount})
	s.total += amount
}

func (s *lapsingSum[K]) lapse(upTo K) {
	for len(s.parts) > 0 && s.parts[0].key <= upTo {
		s.total -= s.parts[0].amount
		s.parts = s.parts[1:]
	}
}
