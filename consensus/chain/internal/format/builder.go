package format

import (
	"bytes"
	"encoding/binary"
	"iter"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A Commit is what a chain reads of a consensus.Commit.
type Commit struct {
	Index consensus.Index
	Time  dag.Time
	// Round is the round of the commit's leader.
	Round dag.Round
	// Proposals has one item for each of the DAG's blocks that it delivers.
	Proposals []Proposal
}

// A Proposal is one validator's part of a commit. Each envelope has passed [Epoch.CheckEnvelope].
type Proposal struct {
	Author    dag.Author
	Envelopes iter.Seq[[]byte]
	// ids are the IDs of the proposal's transactions, or nil if [Commit.Identify] has not found them.
	ids []crypto.Digest
}

// Identify finds the IDs of the commit's transactions, which [Draft.Choose] needs and otherwise finds by itself.
// Any goroutine can do this, while the block before is being stored.
func (c Commit) Identify(rules *Rules) {
	for i := 0; rules.Format == Format2 && i < len(c.Proposals); i++ {
		p := &c.Proposals[i]
		count := 0
		for range p.Envelopes {
			count++
		}
		p.ids = make([]crypto.Digest, 0, count)
		for envelope := range p.Envelopes {
			if envelope[0] == EnvelopeTransaction {
				_, tx := rules.open(envelope)
				p.ids = append(p.ids, ID(tx))
			}
		}
	}
}

// nextID removes the first of the ids, and returns it. It returns zero if there is none.
func (p *Proposal) nextID() (id crypto.Digest) {
	if len(p.ids) > 0 {
		id = p.ids[0]
		p.ids = p.ids[1:]
	}
	return id
}

// Has reports whether any of the envelopes is of a kind.
func (p Proposal) Has(kind byte) bool {
	for envelope := range p.Envelopes {
		if envelope[0] == kind {
			return true
		}
	}
	return false
}

// A Builder cuts an epoch's commits into blocks. It depends on nothing but a place and the commits
// after it, so all validators cut alike, wherever they start.
type Builder struct {
	// last is the place after the last block.
	last Place

	// The rest is the block that is being made.
	commits    int
	convicted  []dag.Author
	evidence   [][]byte
	candidates []Candidate
	// expected is about how many there will be. A slice that grows by itself takes five times the memory on the way.
	expected int
	// spent is how much of its share each validator has used, and overflowed marks those that have proposed more.
	spent      []int
	overflowed []bool
	// active marks the authors of the commits' blocks.
	active []bool
	// witnesses marks those that have had anything ordered since the block began to wait.
	witnesses []bool
}

// NewBuilder returns a Builder of the blocks after a place.
func NewBuilder(last Place) *Builder {
	n := len(last.Epoch.Validators)
	return &Builder{
		last:       last,
		convicted:  slices.Clone(last.Convicted),
		spent:      make([]int, n),
		overflowed: make([]bool, n),
		active:     make([]bool, n),
		witnesses:  make([]bool, n),
	}
}

// Waiting reports whether there is cause for a block.
func (b *Builder) Waiting() bool {
	return len(b.candidates) > 0 || len(b.evidence) > 0 || b.commits >= maxCommits
}

// Needs returns the height up to which blocks have, or will have, all the transactions that the builder has taken.
func (b *Builder) Needs() Height {
	if len(b.candidates) > 0 {
		return b.last.Height + 1
	}
	return b.last.Height
}

// Due returns the earliest time of the next block.
func (b *Builder) Due() dag.Time { return b.last.Time + dag.Time(b.last.Epoch.Rules.Interval) }

// Add takes the next commit, and returns the draft of the block that it completes, or nil.
func (b *Builder) Add(commit Commit) *Draft {
	for _, proposal := range commit.Proposals {
		b.takeProposal(proposal)
	}
	b.commits++
	if !b.Waiting() {
		clear(b.witnesses)
	}
	if commit.Time < b.Due() || !b.witnessed() {
		return nil
	}
	return b.cut(commit)
}

func (b *Builder) takeProposal(proposal Proposal) {
	b.active[proposal.Author] = true
	first := len(b.candidates)
	spentBefore := b.spent[proposal.Author]
	const besideEnvelopes = 64 << 10 // is about the most that a block of the DAG has
	size := besideEnvelopes
	for envelope := range proposal.Envelopes {
		size += lengthBytes + len(envelope)
		b.take(&proposal, envelope)
	}
	if kept := b.spent[proposal.Author] - spentBefore; kept < size/3 {
		// Copies let go of a block of the DAG that is mostly something else.
		for i := first; i < len(b.candidates); i++ {
			b.candidates[i].Data = bytes.Clone(b.candidates[i].Data)
		}
	}
}

func (b *Builder) take(proposal *Proposal, envelope []byte) {
	b.witnesses[proposal.Author] = true
	switch envelope[0] {
	case EnvelopeTransaction:
		b.takeTransaction(proposal.Author, envelope, proposal.nextID())
	case EnvelopeEvidence:
		b.takeEvidence(envelope[envelopeBytes:])
	}
}

// takeTransaction drops what is beyond the proposer's share. An honest validator's pool stays within that.
func (b *Builder) takeTransaction(proposer dag.Author, envelope []byte, id crypto.Digest) {
	label, tx := b.last.Epoch.Rules.open(envelope)
	spent := b.spent[proposer] + Cost(len(tx))
	if spent > b.last.Epoch.Share() {
		b.overflowed[proposer] = true
		return
	}
	b.spent[proposer] = spent
	if len(b.candidates) == cap(b.candidates) {
		b.candidates = slices.Grow(b.candidates, max(b.expected, len(b.candidates)))
	}
	b.candidates = append(b.candidates, Candidate{Transaction: Transaction{Proposer: proposer, Data: tx}, Label: label, id: id})
}

// takeEvidence verifies only evidence that would convict a further validator. A faulty validator can fill its blocks
// with copies of evidence against itself, and verifying those would take longer than the committee takes to order them.
func (b *Builder) takeEvidence(content []byte) {
	if len(content) != evidenceBytes {
		return
	}
	const accusedAt = 2 // The author of the first header follows the version and the kind.
	accused := dag.Author(binary.BigEndian.Uint16(content[accusedAt:]))
	at, known := slices.BinarySearch(b.convicted, accused)
	if known {
		return
	}
	if _, err := dag.ParseEquivocation(b.last.Epoch.Committee, content); err != nil {
		return
	}
	b.convicted = slices.Insert(b.convicted, at, accused)
	b.evidence = append(b.evidence, bytes.Clone(content))
}

// witnessed reports whether an honest validator is among the witnesses, which are the validators that have had a
// transaction or a tick ordered since the block began to wait. An honest validator's MaxTimeLag makes the commits' time
// recent. A faulty validator alone could have a block dated back to when the committee was last busy.
func (b *Builder) witnessed() bool {
	committee := b.last.Epoch.Committee
	var stake dag.Stake
	for a, witness := range b.witnesses {
		if witness {
			stake += committee.Stake(dag.Author(a))
		}
	}
	return stake > committee.Budget().Byzantine
}

// cut ends the block with a commit, and begins the next.
func (b *Builder) cut(commit Commit) *Draft {
	e := b.last.Epoch
	d := &Draft{
		Head: Head{
			Format:    e.Rules.Format,
			Height:    b.last.Height + 1,
			Epoch:     e.Number,
			Time:      commit.Time,
			Origin:    e.Origin,
			Commit:    commit.Index,
			Convicted: b.convicted,
		},
		Candidates: b.candidates,
		Overflowed: b.overflowed,
		after:      b.last,
		evidence:   b.evidence,
	}
	for a, active := range b.active {
		if active {
			d.participants = append(d.participants, dag.Author(a))
		}
	}
	next := Place{Height: d.Height, Time: d.Time, Epoch: e, Commit: d.Commit, Convicted: d.Convicted}
	if d.Format == Format1 {
		d.Entry = d.takeAll()
		next.Hash = d.Entry.Hash()
	}
	*b = *NewBuilder(next)
	b.expected = len(d.Candidates) + len(d.Candidates)/8
	return d
}
