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

// A save is a record for the pool itself, and then one for each run of entries, oldest first:
//
//	epoch u64 | height u64 | round of a doubt u64 | source in use u32 | list of: guest's key [32] | list of adopted requests u64
//	entries to the end: guest's key [32] or zeros | mark u8 | escaped flag | priority i64 | weight u64 | sender | sequence u64 | next u64 | data

// A mark is the state of an entry in a save.
type mark uint8

const (
	markQueued mark = iota
	markHanded
	markAway
	markHandedOver
)

func markOf(e *Entry) mark {
	switch {
	case e.state == handed:
		return markHanded
	case e.once:
		return markHandedOver
	case e.state == away:
		return markAway
	}
	return markQueued
}

// Save returns the records from which the next run goes on, or none if it needs nothing. It keeps a round for the machine.
// The pool must not be used afterwards.
func (p *Pool) Save(now time.Time, doubt dag.Round) [][]byte {
	for _, c := range p.courier.convoys {
		if c.once {
			p.takeBackUnsent(now, c)
		}
	}
	origins := make(map[*tray]crypto.PublicKey)
	for _, g := range p.guests {
		origins[g.tray] = g.key
	}
	var runs []codec.Writer
	for e := range p.entries.all() {
		if e.state == offered { // Its client has not been told that it is accepted.
			continue
		}
		if len(runs) == 0 || len(runs[len(runs)-1]) >= tuning.PartBytes {
			runs = append(runs, codec.Begin(format.KindPoolRecord, 0))
		}
		writeEntry(&runs[len(runs)-1], origins[e.tray], e)
	}
	// A leaver that has missed the answer repeats its request, and may do so to the next run.
	leavers := slices.DeleteFunc(slices.Clone(p.guests), func(g *guest) bool { return !g.once })
	if len(runs) == 0 && len(leavers) == 0 {
		return nil
	}
	head := codec.Begin(format.KindPoolRecord, 0)
	head.U64(p.epoch.Number)
	head.U64(uint64(p.seen()))
	head.U64(uint64(doubt))
	head.U32(uint32(p.firstSource().source))
	codec.WriteList(&head, leavers, func(g *guest) { writeRequests(&head, g) })
	records := [][]byte{head}
	for _, run := range runs {
		records = append(records, run)
	}
	return records
}

func writeRequests(w *codec.Writer, g *guest) {
	w.Raw(g.key[:])
	codec.WriteList(w, g.requests, func(id mesh.RequestID) { w.U64(uint64(id)) })
}

func (p *Pool) restoreRequests(r *codec.Reader) {
	const guestBytes, idBytes = 32 + 4, 8
	for range r.Count(guestBytes) {
		g := p.guest(crypto.PublicKey(r.Digest()))
		g.once = true
		g.requests = codec.ReadList(r, idBytes, func() mesh.RequestID { return mesh.RequestID(r.U64()) })
	}
}

func writeEntry(w *codec.Writer, origin crypto.PublicKey, e *Entry) {
	var next format.Sequence
	if e.line != nil {
		next = e.line.next
	}
	w.Raw(origin[:])
	w.U8(uint8(markOf(e)))
	w.Flag(e.Escaped)
	w.U64(uint64(e.priority))
	w.U64(uint64(e.traits.Weight))
	w.Bytes([]byte(e.traits.Sender))
	w.U64(uint64(e.traits.Sequence))
	w.U64(uint64(next))
	w.Bytes([]byte(e.data))
}

// Restore takes what the last run has saved, which may be nothing, and the state from which this run starts. It returns the machine's round.
// last is nil, or the application's last block, of which that run may not have heard.
// What that run's Core had is in doubt, unless copies do no harm.
func (p *Pool) Restore(now time.Time, records [][]byte, s *applier.State, last *applier.Applied) (doubt dag.Round, err error) {
	p.setEpoch(s.Signed.Epoch)
	p.handing.resetLots(p.rules.BlockWeight())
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
		p.Recall(now)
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
	saved := mark(r.U8())
	escaped := r.Flag()
	var a applier.Admission
	a.Priority = format.Priority(r.U64())
	a.Weight = format.Weight(r.U64())
	a.Sender = string(r.Bytes())
	a.Sequence = format.Sequence(r.U64())
	a.Next = format.Sequence(r.U64())
	data := r.Bytes()
	if saved > markHandedOver || len(data) == 0 {
		r.Fail(fmt.Errorf("an entry is marked %d, and has %d bytes", saved, len(data)))
	}
	if r.Err() != nil {
		return
	}
	a.Data = string(data)
	a.ID = format.ID(data)

	t := p.own
	if origin != (crypto.PublicKey{}) {
		t = p.guest(origin).tray
	}
	e := p.newEntry(t, a)
	e.Escaped = escaped
	p.register(e)
	switch {
	case saved == markHanded:
		p.insert(now, e, handed)
	case saved == markHandedOver:
		p.insert(now, e, away)
		p.awaitHandedOver(now, e)
	case saved == markAway && p.config.Sources > 0:
		p.insert(now, e, away)
	default:
		p.insert(now, e, queued)
	}
}

// awaitHandedOver waits for an entry that must not be copied, and that some route has had from the last run.
func (p *Pool) awaitHandedOver(now time.Time, e *Entry) {
	if e.state != away {
		return
	}
	i := slices.IndexFunc(p.courier.convoys, func(c *convoy) bool { return c.once })
	if i < 0 {
		i = len(p.courier.convoys)
		p.courier.convoys = append(p.courier.convoys, &convoy{attempt: 1, once: true})
	}
	e.once = true
	p.courier.handedOverAt = now
	p.courier.convoys[i].add(now, e)
}
