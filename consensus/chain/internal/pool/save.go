package pool

import (
	"fmt"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A saved pool is one record about the pool itself, followed by records that each have many entries, oldest first:
//
//	epoch u64 | height u64 | round of a doubt u64 | source in use u32 | list of: peer's key [32] | list of adopted requests u64
//	entries to the end: peer's key [32] or zeros | state u8 | sent out flag | priority i64 | weight u64 | sender | sequence u64 | next u64 | data

// A savedState is the state of an entry in a saved pool.
type savedState uint8

const (
	savedQueued savedState = iota
	savedProposed
	savedAway
	savedHandedOver
)

func savedStateOf(e *Entry) savedState {
	switch {
	case e.state == proposed:
		return savedProposed
	case e.mustNotCopy:
		return savedHandedOver
	case e.state == away:
		return savedAway
	}
	return savedQueued
}

// Save returns the records from which the node's next run continues, or none if nothing needs saving. It also stores
// the round of the machine's doubt. The pool must not be used afterwards.
func (p *Pool) Save(now time.Time, doubt dag.Round) [][]byte {
	for _, c := range p.resending.convoys {
		if c.mustNotCopy {
			p.takeBackUnsent(now, c)
		}
	}
	origins := make(map[*section]crypto.PublicKey)
	for _, peer := range p.peers {
		origins[peer.section] = peer.key
	}
	var runs []codec.Writer
	for e := range p.entries.all() {
		if e.state == forwarding { // The entry's client has not been told that it is accepted.
			continue
		}
		if len(runs) == 0 || len(runs[len(runs)-1]) >= tuning.PartBytes {
			runs = append(runs, codec.Begin(format.KindPoolRecord, 0))
		}
		writeEntry(&runs[len(runs)-1], origins[e.section], e)
	}
	// A validator that has left repeats its request if it has missed the answer, and the repeat may reach the next run
	// of this node.
	leavers := slices.DeleteFunc(slices.Clone(p.peers), func(peer *peerSection) bool { return !peer.once })
	if len(runs) == 0 && len(leavers) == 0 {
		return nil
	}
	head := codec.Begin(format.KindPoolRecord, 0)
	head.U64(p.epoch.Number)
	head.U64(uint64(p.seen()))
	head.U64(uint64(doubt))
	head.U32(uint32(p.firstSource().source))
	codec.WriteList(&head, leavers, func(peer *peerSection) { writeRequests(&head, peer) })
	records := [][]byte{head}
	for _, run := range runs {
		records = append(records, run)
	}
	return records
}

func writeRequests(w *codec.Writer, peer *peerSection) {
	w.Raw(peer.key[:])
	codec.WriteList(w, peer.requests, func(id mesh.RequestID) { w.U64(uint64(id)) })
}

func (p *Pool) restoreRequests(r *codec.Reader) {
	const peerBytes, idBytes = 32 + 4, 8
	for range r.Count(peerBytes) {
		peer := p.sectionOf(crypto.PublicKey(r.Digest()))
		peer.once = true
		peer.requests = codec.ReadList(r, idBytes, func() mesh.RequestID { return mesh.RequestID(r.U64()) })
	}
}

func writeEntry(w *codec.Writer, origin crypto.PublicKey, e *Entry) {
	var next format.Sequence
	if e.queue != nil {
		next = e.queue.next
	}
	w.Raw(origin[:])
	w.U8(uint8(savedStateOf(e)))
	w.Flag(e.SentOut)
	w.U64(uint64(e.priority))
	w.U64(uint64(e.traits.Weight))
	w.Bytes([]byte(e.traits.Sender))
	w.U64(uint64(e.traits.Sequence))
	w.U64(uint64(next))
	w.Bytes([]byte(e.data))
}

// Restore takes the records that the last run has saved, if any, and the state from which this run starts. It returns
// the round that was given to [Pool.Save]. last is nil, or the application's last block, which the last run's pool may
// not have seen. The entries that the last run's Core had are in doubt, unless the chain drops copies.
func (p *Pool) Restore(now time.Time, records [][]byte, s *applier.State, last *applier.Applied) (doubt dag.Round, err error) {
	p.setEpoch(s.Signed.Epoch)
	p.proposing.resetLots(p.rules.BlockWeight())
	applied := max(s.Applied, s.Signed.Height)
	if len(records) == 0 {
		p.height = applied
		return 0, nil
	}
	head := codec.OpenAs(format.KindPoolRecord, records[0])
	epoch := head.U64()
	p.height = format.Height(head.U64())
	doubt = dag.Round(head.U64())
	p.forwarder.resume(int(head.U32()))
	p.restoreRequests(head)
	if err := head.Finish("saved pool"); err != nil {
		return 0, err
	}
	for _, record := range records[1:] {
		r := codec.OpenAs(format.KindPoolRecord, record)
		for r.Err() == nil && r.Len() > 0 {
			p.restoreEntry(now, r)
		}
		if err := r.Finish("saved pool"); err != nil {
			return 0, err
		}
	}
	if last != nil && last.Height == p.height+1 {
		p.Delivered(now, last)
	}
	if applied > p.height {
		p.Skipped(now, applied)
	}
	if epoch != p.epoch.Number || !p.validates || p.dropsCopies() {
		p.RequeueProposed(now)
	}
	p.followRules(now) // The settings may have changed since the save.
	if p.validates {
		p.bringBack(now)
	}
	p.Doubt()
	return doubt, nil
}

func (p *Pool) restoreEntry(now time.Time, r *codec.Reader) {
	origin := crypto.PublicKey(r.Digest())
	saved := savedState(r.U8())
	sentOut := r.Flag()
	var a applier.Admission
	a.Priority = format.Priority(r.U64())
	a.Weight = format.Weight(r.U64())
	a.Sender = string(r.Bytes())
	a.Sequence = format.Sequence(r.U64())
	a.Next = format.Sequence(r.U64())
	data := r.Bytes()
	if saved > savedHandedOver || len(data) == 0 {
		r.Fail(fmt.Errorf("an entry is marked %d, and has %d bytes", saved, len(data)))
	}
	if r.Err() != nil {
		return
	}
	a.Data = string(data)
	a.ID = format.ID(data)

	t := p.own
	if origin != (crypto.PublicKey{}) {
		t = p.sectionOf(origin).section
	}
	e := p.newEntry(t, a)
	e.SentOut = sentOut
	p.register(e)
	switch {
	case saved == savedProposed:
		p.insert(now, e, proposed)
	case saved == savedHandedOver:
		p.insert(now, e, away)
		p.awaitHandedOver(now, e)
	case saved == savedAway && p.config.Sources > 0:
		p.insert(now, e, away)
	default:
		p.insert(now, e, queued)
	}
}

// awaitHandedOver waits for an entry that must not be copied, and that the last run has already sent over some route.
func (p *Pool) awaitHandedOver(now time.Time, e *Entry) {
	if e.state != away {
		return
	}
	i := slices.IndexFunc(p.resending.convoys, func(c *convoy) bool { return c.mustNotCopy })
	if i < 0 {
		i = len(p.resending.convoys)
		p.resending.convoys = append(p.resending.convoys, &convoy{attempt: 1, mustNotCopy: true})
	}
	e.mustNotCopy = true
	p.resending.handedOverAt = now
	p.resending.convoys[i].add(now, e)
}
