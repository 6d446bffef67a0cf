package wal

import "slices"

// maxCachedSegments bounds the sealed segments that stay open. Their indexes
// are read where they lie, so each costs a descriptor and little else.
const maxCachedSegments = 32

// A segmentCache holds a reference to each of the sealed segments read last,
// the most recent first. Its methods return the references that it gives up, to
// be released outside the lock: closing a removed file can take long.
type segmentCache []*segment

// get returns the segment, retained for the caller, or nil.
func (c segmentCache) get(id segmentID) *segment {
	for i, s := range c {
		if s.segmentID == id {
			copy(c[1:], c[:i])
			c[0] = s
			s.retain()
			return s
		}
	}
	return nil
}

func (c *segmentCache) add(s *segment) (evicted []*segment) {
	if n := len(*c); n == maxCachedSegments {
		evicted = []*segment{(*c)[n-1]}
		*c = (*c)[:n-1]
	}
	s.retain()
	*c = slices.Insert(*c, 0, s)
	return evicted
}

// dropBefore evicts the segments that start before a position.
func (c *segmentCache) dropBefore(pos uint64) (evicted []*segment) {
	*c = slices.DeleteFunc(*c, func(s *segment) bool {
		if s.first < pos {
			evicted = append(evicted, s)
		}
		return s.first < pos
	})
	return evicted
}

func releaseAll(segments []*segment) {
	for _, s := range segments {
		s.release()
	}
}
