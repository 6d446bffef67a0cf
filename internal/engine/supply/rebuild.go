package supply

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/conduct"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A Rebuilder turns short blocks back into whole ones, before the lanes see them. A short block has the signed
// header, and the round and author of each parent, but leaves out most of the parents' digests. The Rebuilder
// guesses those from the headers that it has seen. The header covers the digests, so a wrong guess is always
// noticed. If guessing is not enough, the Rebuilder asks the block's sender:
//
//   - A parent that has not been seen is usually just behind the block. If it does not come within a moment, the
//     sender is asked for the missing digests, with which a lane can fetch the parent. To save that round trip, the
//     first such sender is also asked for the parent itself, as a detour.
//   - If the result does not match the header, some parent has a twin. The sender is then asked for all the digests
//     that were guessed. The sender is at fault only if those do not match either.
//
// So a block costs at most two requests for digests, whose answers together are smaller than the whole block. A
// request is not repeated. A block that is never rebuilt is treated as lost, and a lane fetches it whole.
type Rebuilder struct {
	Config
	guesses guesses
	queues  []queue // by sender
	// blocked has the waiting blocks, under the round and author of the first parent that each of them lacks.
	blocked map[dag.Ref][]*short
	// detoured has, under the same kind of key, the parents that were asked for as detours, and the block that
	// needed each.
	detoured map[dag.Ref]*short
	// untried has the blocks to try again. unasked has the blocks whose senders have not been asked yet, because
	// the missing parents may still come. Both are oldest first.
	untried, unasked []*short

	scratch []dag.Ref
	sends   sends
}

// A queue is the blocks of one sender that wait, oldest first, and their memory.
type queue struct {
	blocks []*short
	bytes  int
}

// A short is a block that is being rebuilt.
type short struct {
	message *wire.Short // nil once it has left its queue
	from    dag.Author
	since   time.Time
	// parents has true digests for the authors in told. Both slices belong to the message until the sender answers.
	parents []dag.Ref
	told    wire.Members
	// asked is the open request, or nil.
	asked wire.Members
	// lacks is its key in blocked, or zero.
	lacks dag.Ref
	// detours has this block's keys in detoured, which were asked for at askedAt. brought has the answers so far.
	detours []dag.Ref
	askedAt time.Time
	brought []brought
	// misguessed is set once guessing has failed.
	misguessed bool
}

type brought struct {
	ref  dag.Ref
	took time.Duration
}

// A Rebuilt is the outcome for one short block. It has either the whole block, or an error for which the sender is
// at fault.
type Rebuilt struct {
	From dag.Author
	// Since is when the short block came.
	Since time.Time
	Block *dag.Block
	// Withheld are the parents that came from the sender, and not from their authors. The block has their
	// digests, which proves that they had been made by Since.
	Withheld []conduct.Withholding
	Err      error
}

// NewRebuilder returns a rebuilder that has seen nothing.
func NewRebuilder(config Config) *Rebuilder {
	return &Rebuilder{
		Config:   config,
		guesses:  newGuesses(config.Graph),
		queues:   make([]queue, config.Graph.Committee().Size()),
		blocked:  make(map[dag.Ref][]*short),
		detoured: make(map[dag.Ref]*short),
	}
}

// See notes the name of a block whose signature is verified, and whom it came from.
func (r *Rebuilder) See(now time.Time, from dag.Author, ref dag.Ref) {
	r.guesses.see(ref)
	place := dag.Ref{Round: ref.Round, Author: ref.Author}
	if s := r.detoured[place]; s != nil {
		delete(r.detoured, place)
		if from == s.from && from != ref.Author {
			s.brought = append(s.brought, brought{ref: ref, took: now.Sub(s.askedAt)})
		}
	}
	// The name is of no use if its author has since signed far higher rounds. To try the waiting blocks anyway would
	// let a peer cause that work again and again.
	if guessable := r.guesses.fill(new(place)); guessable {
		r.wake(place)
	}
}

// Added notes that a block has entered the DAG, where it can be guessed even if its author has since signed far higher rounds.
func (r *Rebuilder) Added(ref dag.Ref) { r.wake(dag.Ref{Round: ref.Round, Author: ref.Author}) }

func (r *Rebuilder) wake(place dag.Ref) {
	for _, s := range r.blocked[place] {
		s.lacks = dag.Ref{}
		r.untried = append(r.untried, s)
	}
	delete(r.blocked, place)
}

// Receive takes a short block from a peer. The caller then takes all that [Rebuilder.Next] returns.
func (r *Rebuilder) Receive(now time.Time, from dag.Author, m *wire.Short) {
	if m.Ref.Round <= r.Graph.Horizon() {
		return
	}
	s := &short{message: m, from: from, since: now, parents: m.Parents, told: m.Spelled}
	q := &r.queues[from]
	q.blocks = append(q.blocks, s)
	q.bytes += memoryOfShort(m)
	// An honest peer has no more on its way than half a lane holds. So if the queue overflows, the answer for its
	// oldest block must be lost.
	for q.bytes > r.halfLane() || len(q.blocks) > tuning.MostWaitingShort {
		r.remove(q.blocks[0])
	}
	r.untried = append(r.untried, s)
	r.unasked = append(r.unasked, s)
}

func memoryOfShort(m *wire.Short) int { return memoryFor(len(m.Encode()), len(m.Parents)) }

// Next returns the outcome for a short block that need not wait any longer, if there is one.
func (r *Rebuilder) Next() (result Rebuilt, found bool) {
	for len(r.untried) > 0 && !found {
		s := r.untried[0]
		r.untried[0] = nil // frees the block
		r.untried = r.untried[1:]
		if s.message != nil && s.lacks.Round == 0 {
			result, found = r.try(s)
		}
	}
	return result, found
}

func (r *Rebuilder) try(s *short) (result Rebuilt, ended bool) {
	r.scratch = append(r.scratch[:0], s.parents...)
	guessed := false
	for i := range r.scratch {
		parent := &r.scratch[i]
		if s.told.Has(parent.Author) {
			continue
		}
		guessed = true
		if filled := r.guesses.fill(parent); !filled {
			s.lacks = *parent
			r.blocked[s.lacks] = append(r.blocked[s.lacks], s)
			return Rebuilt{}, false
		}
	}
	b, err := s.message.Rebuild(r.scratch)
	if guessed && errors.Is(err, wire.ErrOtherBody) {
		s.misguessed = true
		r.ask(s)
		return Rebuilt{}, false
	}
	defer r.remove(s)
	if err != nil {
		return Rebuilt{From: s.from, Err: fmt.Errorf("short block %v: %w", s.message.Ref, err)}, true
	}
	result = Rebuilt{From: s.from, Since: s.since, Block: b}
	for _, parent := range s.brought {
		if slices.Contains(b.Parents(), parent.ref) {
			result.Withheld = append(result.Withheld, r.withholding(parent.ref.Author, s.from, parent.took, true))
		}
	}
	return result, true
}

func (r *Rebuilder) unblock(s *short) {
	if s.lacks.Round == 0 {
		return
	}
	r.blocked[s.lacks] = without(r.blocked[s.lacks], s)
	if len(r.blocked[s.lacks]) == 0 {
		delete(r.blocked, s.lacks)
	}
	s.lacks = dag.Ref{}
}

func (r *Rebuilder) remove(s *short) {
	r.unblock(s)
	for _, place := range s.detours {
		if r.detoured[place] == s {
			delete(r.detoured, place)
		}
	}
	q := &r.queues[s.from]
	q.blocks = without(q.blocks, s)
	q.bytes -= memoryOfShort(s.message)
	s.message = nil
	s.parents = nil
}

// HasFromAuthor reports whether b's author has sent a correct short form of b, which is still waiting because a
// parent is missing or has a twin. The author has then not withheld the block, even though it had to be fetched
// from another peer.
func (r *Rebuilder) HasFromAuthor(b *dag.Block) bool {
	blocks := r.queues[b.Ref().Author].blocks
	i := slices.IndexFunc(blocks, func(s *short) bool { return s.message.Ref == b.Ref() })
	unguessable := func(p dag.Ref) bool { return r.Graph.Lacks(p) || len(r.Graph.At(p.Round, p.Author)) > 1 }
	if i < 0 || !slices.ContainsFunc(b.Parents(), unguessable) {
		return false
	}
	s := blocks[i]
	agrees := func(have, want dag.Ref) bool {
		return have == want || !s.told.Has(have.Author) && have.Round == want.Round && have.Author == want.Author
	}
	if !slices.EqualFunc(s.parents, b.Parents(), agrees) {
		return false
	}
	_, err := s.message.Rebuild(b.Parents())
	return err == nil
}

// Bytes returns the memory of the blocks that wait.
func (r *Rebuilder) Bytes() (total int) {
	for i := range r.queues {
		total += r.queues[i].bytes
	}
	return total
}
