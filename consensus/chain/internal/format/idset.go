package format

import (
	"hash/maphash"
	"runtime"
	"slices"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A shortID is the first half of an [ID], which saves memory. It is still too long for anybody to find a transaction
// that has the shortID of a given transaction, or a shortID of zero.
type shortID [16]byte

func shorten(id crypto.Digest) shortID { return shortID(id[:]) }

// An idSet is a hash table with linear probing. With millions of ids, most of the time goes into cache misses. A Go map
// has several misses for each id, and an idSet has one.
type idSet struct {
	// seed keeps anyone from making ids that crowd together. It has no effect on what the set answers.
	seed maphash.Seed
	// Each shard grows by itself, so growing never takes long.
	shards [1 << shardBits]shard
}

const shardBits = 6

// A shard is one part of an idSet. The number of its slots is a power of two, and a slot that holds zero is free.
type shard struct {
	slots []shortID
	count int
}

// home returns where the search for an id begins.
func (s *idSet) home(id shortID) (_ *shard, slot int) {
	hash := maphash.Comparable(s.seed, id)
	in := &s.shards[hash>>(64-shardBits)]
	return in, in.wrap(int(hash))
}

// find returns the shard of an id, and the slot that has it or would have it. The shard may have no slots.
func (s *idSet) find(id shortID) (_ *shard, slot int, found bool) {
	in, slot := s.home(id)
	if in.slots == nil {
		return in, 0, false
	}
	for in.slots[slot] != id && in.slots[slot] != (shortID{}) {
		slot = in.wrap(slot + 1)
	}
	return in, slot, in.slots[slot] != shortID{}
}

func (in *shard) wrap(slot int) int { return slot & (len(in.slots) - 1) }

// each calls use for each id in turn. It first reads the slots of several ids, so that their cache misses overlap.
func (s *idSet) each(ids []shortID, use func(id shortID)) {
	const atOnce = 32
	for some := range slices.Chunk(ids, atOnce) {
		var places [atOnce]*shortID
		for i, id := range some {
			places[i] = &some[i]
			if in, slot := s.home(id); in.slots != nil {
				places[i] = &in.slots[slot]
			}
		}
		var sum byte
		for _, place := range places[:len(some)] {
			sum += place[0]
		}
		runtime.KeepAlive(sum)
		for _, id := range some {
			use(id)
		}
	}
}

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
		_, home := s.home(in.slots[slot])
		if in.wrap(slot-home) >= in.wrap(slot-hole) {
			in.slots[hole] = in.slots[slot]
			hole = slot
		}
	}
	in.slots[hole] = shortID{}
	in.count--
}
