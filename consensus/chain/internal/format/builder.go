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
	// Proposals has one item for each DAG block that the commit delivers.
	Proposals []Proposal
}

// A Proposal is the envelopes of one DAG block in a commit. Each envelope has passed [Epoch.CheckEnvelope].
type Proposal struct {
	Author    dag.Author
	Envelopes iter.Seq[[]byte]
	// ids are the IDs of the proposal's transactions, or nil if [Commit.Identify] has not found them.
	ids []crypto.Digest
}

// Identify computes the IDs of the commit's transactions in advance, which spares [Draft.Choose] that work. Any
// goroutine can call it, for example while the previous block is being stored.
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

// nextID removes the first of the proposal's ids, and returns it. It returns zero if there are no ids.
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

// A Builder cuts an epoch's commits into blocks. It depends on nothing but a place and the commits after that place, so
// all validators cut the same blocks, wherever they start.
type Builder struct {
	// last is the place after the last block.
	last Place

	// The remaining fields describe the block that is being made.
	commits    int
	convicted  []dag.Author
	evidence   [][]byte
	candidates []Candidate
	// expected is an estimate of how many candidates the block will have. A slice that grows by append alone would
	// allocate five times its final size on the way.
	expected int
	// spent is how much of its share each validator has used, and overflowed marks the validators that have proposed
	// more than their share.
	spent      []int
	overflowed []bool
	// active marks the authors of the DAG blocks that the commits have delivered.
	active []bool
	// witnesses marks the validators that have had anything ordered since [Builder.Waiting] became true.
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

// Waiting reports whether there is a reason to make a block: a transaction, evidence, or very many commits.
func (b *Builder) Waiting() bool {
	return len(b.candidates) > 0 || len(b.evidence) > 0 || b.commits >= maxCommits
}

// Needs returns the height of a block by which all the transactions that the builder has taken are in blocks or drafts.
// That is the next block if the builder has candidates, and otherwise the last block.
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
	const besideEnvelopes = 64 << 10 // This is about the most that a DAG block has apart from its envelopes.
	size := besideEnvelopes
	for envelope := range proposal.Envelopes {
		size += lengthBytes + len(envelope)
		b.take(&proposal, envelope)
	}
	if kept := b.spent[proposal.Author] - spentBefore; kept < size/3 {
		// The candidates are slices of the DAG block, and would keep all of it in memory. They are only a small part of
		// it, so they are copied.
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

// takeTransaction makes a transaction a candidate, unless it exceeds its proposer's share. An honest validator's pool
// stays within the share.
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
// recent. Without this rule, a faulty validator alone could cause a block whose time is when the committee was last
// busy.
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

// cut returns the draft of the block that ends with a commit, and resets the builder for the next block.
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
