package format

import (
	"hash/maphash"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A shortID is half of an [ID]. That saves memory, and still nobody can find a transaction that has another's, or that has zero.
type shortID [16]byte

func shorten(id crypto.Digest) shortID { return shortID(id[:]) }

// An idSet is a hash table with linear probing. With millions of ids, what costs time is waiting for memory. A map
// waits several times for each id, and this waits once.
type idSet struct {
	// seed keeps anyone from making ids that crowd together. It has no effect on what the set answers.
	seed maphash.Seed
	// Each shard grows by itself, so growing never takes long.
	shards [1 << shardBits]shard
}

const shardBits = 6

// A shard has a power of two of slots, of which the zero ones are free.
type shard struct {
	slots []shortID
	count int
}

// find returns the shard of an id, and the slot that has it or would have it. The shard may have no slots.
func (s *idSet) find(id shortID) (_ *shard, slot int, found bool) {
	hash := maphash.Comparable(s.seed, id)
	in := &s.shards[hash>>(64-shardBits)]
	if in.slots == nil {
		return in, 0, false
	}
	slot = in.wrap(int(hash))
	for in.slots[slot] != id && in.slots[slot] != (shortID{}) {
		slot = in.wrap(slot + 1)
	}
	return in, slot, in.slots[slot] != shortID{}
}

func (in *shard) wrap(slot int) int { return slot & (len(in.slots) - 1) }

func (s *idSet) has(id shortID) bool {
	_, _, found := s.find(id)
	return found
}

func (s *idSet) add(id shortID) {
	in, slot, found := s.find(id)
	switch {
	case found:
	case in.count < len(in.slots)/4*3:
		in.slots[slot] = id
		in.count++
	default:
		s.grow(in)
		s.add(id)
	}
}

func (s *idSet) grow(in *shard) {
	const leastSlots = 8
	old := in.slots
	*in = shard{slots: make([]shortID, max(2*len(old), leastSlots))}
	for _, id := range old {
		if id != (shortID{}) {
			s.add(id)
		}
	}
}

// remove closes the hole with any later id that a search would otherwise no longer reach.
func (s *idSet) remove(id shortID) {
	in, hole, found := s.find(id)
	if !found {
		return
	}
	for slot := in.wrap(hole + 1); in.slots[slot] != (shortID{}); slot = in.wrap(slot + 1) {
		home := int(maphash.Comparable(s.seed, in.slots[slot]))
		if in.wrap(slot-home) >= in.wrap(slot-hole) {
			in.slots[hole] = in.slots[slot]
			hole = slot
		}
	}
	in.slots[hole] = shortID{}
	in.count--
}
