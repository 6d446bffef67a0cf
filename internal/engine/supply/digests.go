package supply

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// This file has what a Rebuilder asks of a short block's sender, when guessing is not enough.

// Advance returns the requests that are due.
func (r *Rebuilder) Advance(now time.Time, wake *alarm.Alarm) []Send {
	for len(r.unasked) > 0 {
		s := r.unasked[0]
		if s.message != nil && !s.misguessed {
			if due := s.since.Add(r.Settings.Moment()); now.Before(due) {
				wake.Set(due)
				break
			}
			r.detour(now, s) // first, so that a lane does not fetch what is just behind the digests
			r.ask(s)
		}
		r.unasked[0] = nil // frees the block
		r.unasked = r.unasked[1:]
	}
	due := r.sends
	r.sends = nil
	return due
}

// ask asks the sender for the digests that cannot be guessed, or after a wrong guess for all that it
// has not told. A block that has entered the DAG by another way is dropped instead.
func (r *Rebuilder) ask(s *short) {
	if !r.Graph.Lacks(s.message.Ref) {
		r.remove(s)
		return
	}
	s.asked = wire.NoMembers(r.Graph.Committee())
	for _, parent := range s.parents {
		if r.needsTelling(s, parent) {
			s.asked.Add(parent.Author)
		}
	}
	r.sends.add(s.from, wire.DigestRequest{Block: s.message.Ref, Authors: s.asked})
}

// needsTelling reports whether the sender must be asked for a parent's digest. That is so if the sender has not
// given it yet, and it cannot be guessed or a guess has already failed.
func (r *Rebuilder) needsTelling(s *short, parent dag.Ref) bool {
	return !s.told.Has(parent.Author) && (s.misguessed || !r.guesses.fill(&parent))
}

// detour asks the sender of a short block for the missing parents that nobody else has been asked for. It does so
// only if the sender is the block's author.
func (r *Rebuilder) detour(now time.Time, s *short) {
	if ref := s.message.Ref; ref.Author != s.from || ref.Round > r.near() {
		return
	}
	s.askedAt = now
	for _, parent := range s.parents {
		if r.needsTelling(s, parent) && r.detoured[parent] == nil && len(s.detours) < wire.MaxFetch {
			r.detoured[parent] = s
			s.detours = append(s.detours, parent)
		}
	}
	if len(s.detours) > 0 {
		r.sends.add(s.from, wire.Fetch{Refs: s.detours})
	}
}

// HearDigests takes a peer's answer with the digests that it was asked for. The caller then takes all that
// [Rebuilder.Next] returns.
func (r *Rebuilder) HearDigests(from dag.Author, m wire.DigestAnswer) {
	blocks := r.queues[from].blocks
	i := slices.IndexFunc(blocks, func(s *short) bool { return s.message.Ref == m.Block && slices.Equal(s.asked, m.Authors) })
	if i < 0 || len(m.Digests) != m.Authors.Len() {
		return
	}
	s := blocks[i]
	s.asked = nil
	s.parents = slices.Clone(s.parents)
	s.told = slices.Clone(s.told)
	digests := m.Digests
	for i, p := range s.parents {
		if m.Authors.Has(p.Author) {
			s.parents[i].Digest = digests[0]
			digests = digests[1:]
			s.told.Add(p.Author)
		}
	}
	r.unblock(s)
	r.untried = append(r.untried, s)
}
