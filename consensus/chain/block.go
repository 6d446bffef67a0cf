package chain

import (
	"fmt"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A Height numbers the blocks of a chain from 1, without gaps, across epochs.
type Height uint64

// A Block is one step of the chain, the same on every node. It has transactions or evidence,
// unless faulty validators have caused 10,000 commits with neither.
type Block struct {
	Height Height
	// Epoch counts the changes of validators before this block.
	Epoch uint64
	// Time is a median of validators' clocks, at least [Genesis.Interval] after that of the block
	// before. If honest clocks agree and the network is timely, it is at most half a second (the Core's
	// MaxTimeLag) and a few rounds before any of the transactions was proposed, whoever did that.
	Time time.Time
	// Hash covers the block and, through Previous, the genesis and all earlier blocks.
	Hash, Previous crypto.Digest

	// Validators are those of the epoch, ordered by key. A [dag.Author] is an index into them.
	Validators   []Validator
	Transactions []Transaction
	// Participants, ascending, took part in the rounds that made this block. An honest validator
	// may miss some blocks, so judge over many.
	Participants []dag.Author
	// Evidence is verified. It convicts Validators[First.Author], each at most once in an epoch.
	Evidence []dag.Equivocation
}

// A Transaction is one submission, and the validator that took it.
type Transaction struct {
	Proposer dag.Author
	Data     []byte
}

// A head is the part of a block that is in its header.
type head struct {
	height   Height
	epoch    uint64
	time     dag.Time
	previous crypto.Digest
	// origin is that of the epoch. So one true header proves the ends of all epochs before it.
	origin crypto.Digest
	// commit is the last that went into the block, and convicted are those against whom the
	// epoch has had evidence. With them, a node can make the next block from a header alone.
	commit    consensus.Index
	convicted []dag.Author
	// size and content are the length and the digest of the body.
	size    uint32
	content crypto.Digest
}

func (w *writer) head(h head) {
	w.u64(uint64(h.height))
	w.u64(h.epoch)
	w.u64(uint64(h.time))
	w.digest(h.previous)
	w.digest(h.origin)
	w.u64(uint64(h.commit))
	writeList(w, h.convicted, w.author)
	w.u32(h.size)
	w.digest(h.content)
}

func (r *reader) head() head {
	return head{
		height: r.height(), epoch: r.u64(), time: dag.Time(r.u64()), previous: r.digest(), origin: r.digest(),
		commit: consensus.Index(r.u64()), convicted: readList(r, r.author), size: r.u32(), content: r.digest(),
	}
}

func (h head) hash() crypto.Digest {
	var w writer
	w.head(h)
	return crypto.Hash("odontoceti chain block", w)
}

func (h head) clock() time.Time { return time.Unix(0, int64(h.time)).UTC() }

// A body is the rest of a block, encoded.
type body []byte

// bodySlack is the most that a body has beyond Genesis.MaxBlockBytes: three counts, and each
// member as a participant and with evidence.
const bodySlack = 3*4 + 1024*(2+4+evidenceBytes)

func newBody(participants []dag.Author, evidence [][]byte, txs []Transaction) body {
	size := 3*4 + 2*len(participants) + (4+evidenceBytes)*len(evidence)
	for _, tx := range txs {
		size += 2 + 4 + len(tx.Data)
	}
	w := make(writer, 0, size)
	writeList(&w, participants, w.author)
	writeList(&w, evidence, w.bytes)
	writeList(&w, txs, func(tx Transaction) {
		w.author(tx.Proposer)
		w.bytes(tx.Data)
	})
	return body(w)
}

func (b body) digest() crypto.Digest { return crypto.Hash("odontoceti chain body", b) }

// check returns an error unless b is the body that h names.
func (h head) check(b body) error {
	if b.digest() != h.content {
		return fmt.Errorf("the body of block %d is not the one that its header names", h.height)
	}
	return nil
}

// block decodes a block of e, which keeps b.
func (e *epoch) block(h head, b body) (*Block, error) {
	r := &reader{rest: []byte(b)}
	member := func() dag.Author {
		a := r.author()
		r.require(int(a) < len(e.validators))
		return a
	}
	block := &Block{
		Height: h.height, Epoch: h.epoch, Time: h.clock(), Hash: h.hash(), Previous: h.previous,
		Validators: slices.Clone(e.validators), Participants: readList(r, member),
	}
	block.Evidence = readList(r, func() dag.Equivocation {
		evidence, err := dag.ParseEquivocation(e.committee, r.bytes())
		r.require(err == nil)
		return evidence
	})
	room := e.rules.MaxBlockBytes
	block.Transactions = readList(r, func() Transaction {
		tx := Transaction{Proposer: member(), Data: r.bytes()}
		room -= cost(len(tx.Data))
		r.require(room >= 0)
		return tx
	})
	if err := r.finish(fmt.Sprint("body of block ", h.height)); err != nil {
		return nil, err
	}
	return block, nil
}

// A place is the point after a block, with all that the next one depends on.
type place struct {
	height Height
	hash   crypto.Digest
	time   dag.Time
	// epoch is that of the next block. commit and convicted belong to it, and so are zero at its start.
	epoch     *epoch
	commit    consensus.Index
	convicted []dag.Author
}

// after returns the place after a block of e that does not end e.
func (e *epoch) after(h head) place {
	return place{height: h.height, hash: h.hash(), time: h.time, epoch: e, commit: h.commit, convicted: h.convicted}
}

// precedes reports whether h is of the next block.
func (p place) precedes(h head) bool {
	return h.height == p.height+1 && h.previous == p.hash && h.epoch == p.epoch.number
}
