package chainsim

import (
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

type voteKey struct {
	host   int
	height format.Height
}

type roundKey struct {
	epoch  uint64
	author dag.Author
	round  dag.Round
}

// applied checks that all apply the same blocks, also before those are signed.
func (o *oracle) applied(h *host, block *format.Block, result format.Result) {
	if o.world.plot != nil {
		return
	}
	o.checkTerm(h, block)
	if int(block.Height) < len(o.hashes) {
		if block.Hash() != o.hashes[block.Height] {
			o.world.fail(ErrAgreement, "host %d has another block %d", h.number, block.Height)
		}
		return
	}
	o.hashes = append(o.hashes, block.Hash())
	o.results = append(o.results, result)
	o.counts.Blocks++
	o.counts.Evidence += len(block.Evidence)
	o.enter(block)
	o.succeed(block, result)
}

// showed checks that a header which a host shows is signed, is the true one, and is never taken back.
func (o *oracle) showed(h *host, s *applier.State) {
	w := o.world
	height := s.Signed.Height
	before := h.shown
	h.shown = height
	if w.plot == nil {
		o.showedStrong(h, s)
	} else {
		w.plot.archive.collect(s)
	}
	if h.fault != nil || height == before {
		return
	}
	if height < before {
		w.fail(ErrDurability, "host %d had header %d, and now has %d", h.number, before, height)
		return
	}
	o.checkLogs(h, s.Contents.Last.Entered)
	if s.Contents.Last.Empty() {
		o.counts.Snapshots++
	}
	if w.plot != nil {
		return
	}
	header := s.Contents.Last.Header
	if int(height) >= len(o.hashes) || header.Hash() != o.hashes[height] || header.State != o.results[height].State {
		w.fail(ErrAgreement, "host %d has another header %d", h.number, height)
		return
	}
	o.checkPlace(h, s.Signed)
	if height <= w.Height() {
		return
	}
	if err := o.epoch.Verify(header); err != nil {
		w.fail(ErrAgreement, "host %d: %v", h.number, err)
	}
	o.signedAt = append(o.signedAt, w.now)
	o.epoch = s.Signed.Epoch
	o.counts.Epochs = int(o.epoch.Number)
}

// showedStrong checks that a header which a host shows as strong is the true one, and that a quorum has signed it.
func (o *oracle) showedStrong(h *host, s *applier.State) {
	before := h.strong
	h.strong = s.Contents.StrongHeight()
	if h.fault != nil || h.strong == before || h.strong == 0 {
		return
	}
	header := s.Contents.Strong
	e, err := h.process.storedEpoch(header.Epoch)
	if err == nil {
		err = e.Verify(header)
	}
	if err != nil || !e.Strong(header) || header.Hash() != o.hashes[header.Height] {
		o.world.fail(ErrAgreement, "host %d shows header %d as strong: %v", h.number, header.Height, err)
	}
}

// storedEpoch returns an epoch as the host's store has it. It keeps the last, since preparing the validators' keys
// takes longer than verifying a header.
func (p *process) storedEpoch(number uint64) (*format.Epoch, error) {
	if p.lastStored != nil && p.lastStored.Number == number {
		return p.lastStored, nil
	}
	e, err := p.store.Epoch(number)
	p.lastStored = e
	return e, err
}

// checkLogs holds that a host has no log of an epoch before the one in which it has stored a header.
func (o *oracle) checkLogs(h *host, entered uint64) {
	names := h.disk.Names()
	for number := range entered {
		if slices.Contains(names, store.EpochLog(number)) {
			o.world.fail(ErrLeakedLog, "host %d, epoch %d", h.number, number)
		}
	}
}

// received checks that an honest validator signs one block for each round of an epoch, through all its Cores.
func (o *oracle) received(e *format.Epoch, message wire.Message) {
	var ref dag.Ref
	switch m := message.(type) {
	case wire.Block:
		ref = m.Ref()
	case *wire.Short:
		ref = m.Ref
	default:
		return
	}
	author := o.world.byKey[e.Validators[ref.Author].Key]
	key := roundKey{epoch: e.Number, author: ref.Author, round: ref.Round}
	if earlier, found := o.rounds[key]; found && earlier != ref.Digest && author.fault == nil {
		o.world.fail(ErrTwins, "host %d, epoch %d, round %d", author.number, e.Number, ref.Round)
	}
	o.rounds[key] = ref.Digest
}

// sent checks that an honest validator votes for one header of each height, through all its runs.
func (o *oracle) sent(m Message) {
	if m.Channel != mesh.Channel {
		return
	}
	vote, err := mesh.DecodeHeaderSignature(m.Bytes)
	if err != nil {
		return
	}
	key := voteKey{host: m.From, height: vote.Height}
	if earlier, found := o.votes[key]; found && earlier != vote.Header {
		o.world.fail(ErrDoubleVote, "host %d, height %d", m.From, vote.Height)
	}
	o.votes[key] = vote.Header
}
