package chain

import (
	"bytes"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// maxCommits makes a block due even if it is empty. Only blocks let a Core's log be trimmed, and
// a faulty validator can cause commits for ever.
const maxCommits = 10_000

// A builder cuts an epoch's commits into blocks. It depends on nothing but a place and the commits
// after it, so all validators cut alike, wherever they start.
type builder struct {
	place
	commits int
	spent   []int // of each validator's share
	active  []bool
	// witnesses have had anything ordered since the block began to wait.
	witnesses    []bool
	evidence     [][]byte
	transactions []Transaction
}

func newBuilder(p place) *builder {
	n := len(p.epoch.validators)
	p.convicted = slices.Clone(p.convicted)
	return &builder{place: p, spent: make([]int, n), active: make([]bool, n), witnesses: make([]bool, n)}
}

// waiting reports whether there is cause for a block.
func (b *builder) waiting() bool {
	return len(b.transactions) > 0 || len(b.evidence) > 0 || b.commits >= maxCommits
}

// due returns the earliest time of the next block.
func (b *builder) due() dag.Time { return b.time + dag.Time(b.epoch.rules.Interval) }

// witnessed reports whether an honest validator is among the witnesses. Its MaxTimeLag makes the time fresh.
// A faulty one alone could have a block dated back to when the committee was last busy.
func (b *builder) witnessed() bool {
	var stake dag.Stake
	for a, witness := range b.witnesses {
		if witness {
			stake += b.epoch.validators[a].Stake
		}
	}
	return stake > b.epoch.committee.Budget().Byzantine
}

// add takes the next commit, and returns the block that it completes, if any.
func (b *builder) add(commit consensus.Commit) *entry {
	for _, block := range commit.Blocks {
		b.active[block.Ref.Author] = true
		for envelope := range block.Transactions() {
			b.take(block.Ref.Author, envelope)
		}
	}
	return b.reach(commit.Index, dag.Time(commit.Time.UnixNano()))
}

func (b *builder) take(proposer dag.Author, envelope []byte) {
	b.witnesses[proposer] = true
	switch content := envelope[envelopeBytes:]; envelope[0] {
	case envelopeTransaction:
		// An honest validator stays within its share: see pool.
		if spent := b.spent[proposer] + cost(len(content)); spent <= b.epoch.share() {
			// The copy lets go of a block that may be mostly padding.
			b.spent[proposer], b.transactions = spent, append(b.transactions, Transaction{proposer, bytes.Clone(content)})
		}
	case envelopeEvidence:
		evidence, err := dag.ParseEquivocation(b.epoch.committee, content)
		if at, known := slices.BinarySearch(b.convicted, evidence.First.Author); err == nil && !known {
			b.convicted, b.evidence = slices.Insert(b.convicted, at, evidence.First.Author), append(b.evidence, bytes.Clone(content))
		}
	}
}

// reach ends a commit.
func (b *builder) reach(commit consensus.Index, time dag.Time) *entry {
	if b.commit, b.commits = commit, b.commits+1; !b.waiting() {
		clear(b.witnesses)
	}
	if time < b.due() || !b.witnessed() {
		return nil
	}
	var participants []dag.Author
	for a, active := range b.active {
		if active {
			participants = append(participants, dag.Author(a))
		}
	}
	content := newBody(participants, b.evidence, b.transactions)
	h := head{
		height: b.height + 1, epoch: b.epoch.number, time: time, previous: b.hash, origin: b.epoch.origin,
		commit: commit, convicted: b.convicted, size: uint32(len(content)), content: content.digest(),
	}
	*b = *newBuilder(b.epoch.after(h))
	return &entry{header: &header{head: h}, body: content}
}
