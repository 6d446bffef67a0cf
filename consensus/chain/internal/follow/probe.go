package follow

import (
	"fmt"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

var errNoAnswer = fmt.Errorf("it has not shown its newest header within %v", tuning.AnswerTimeout)

// A probe asks one supplier for its newest header, or for the ends of epochs. Probes do not wait for each other.
type probe struct {
	*reading
	deadline time.Time
	// from is where its feed starts, and shown is the place after the last header that it has had, or zero.
	from, shown format.Place
}

func (f *Follower) newProbe(now time.Time, s Supplier, from format.Place, q format.Query) *probe {
	return &probe{reading: f.reader.open(s, from, q), deadline: now.Add(tuning.AnswerTimeout), from: from}
}

// position returns the place up to which the probe's feed is verified.
func (pr *probe) position() format.Place {
	if pr.shown.Height == 0 {
		return pr.from
	}
	return pr.shown
}

// sendProbe probes the next supplier, and reports whether that was due.
func (f *Follower) sendProbe(now time.Time, p *Progress) bool {
	if now.Before(f.probeAt) {
		return false
	}
	f.probeAt = now.Add(tuning.ProbeInterval)
	suppliers := f.Suppliers(p.Signed.Epoch)
	if len(suppliers) == 0 {
		return true
	}
	s := suppliers[f.probed%uint64(len(suppliers))]
	f.probed++
	from := p.Signed
	if last := f.reached[s]; last.Height > from.Height {
		from = last
	}
	f.probes = append(f.probes, f.newProbe(now, s, from, format.Query{Count: 1, HeadersOnly: true}))
	return true
}

// readProbes reports whether any probe has ended.
func (f *Follower) readProbes(now time.Time, p *Progress, wake *alarm.Alarm) bool {
	before := len(f.probes)
	for _, pr := range f.probes {
		f.readProbe(now, pr, wake)
		if pr.ended {
			f.reader.close(pr.reading)
			f.hear(now, p, pr)
		}
	}
	f.probes = slices.DeleteFunc(f.probes, func(pr *probe) bool { return pr.ended })
	return len(f.probes) < before
}

func (f *Follower) readProbe(now time.Time, pr *probe, wake *alarm.Alarm) {
	if alarm.Reached(now, pr.deadline) {
		pr.end(errNoAnswer)
		return
	}
	for range tuning.EntriesPerStep {
		entry := f.reader.next(now, pr.reading)
		if entry == nil {
			wake.Set(pr.deadline)
			return
		}
		pr.shown = entry.Beyond
		f.prove(entry.Beyond)
	}
	wake.Set(now)
}

// hear takes what a probe has found. Even one that has failed may have shown some headers.
func (f *Follower) hear(now time.Time, p *Progress, pr *probe) {
	s := pr.supplier
	place := pr.shown
	if pr.err == nil {
		place = pr.position()
	}
	if pr.err == nil && !s.isPeer() {
		f.heardAt[s.source] = now
	}
	f.reached[s] = place
	if !s.isPeer() { // That a peer is down is the Core's to tell.
		f.complain(now, s, pr.err)
	}
	if place.Height > p.Signed.Height {
		f.shown[s] = place.Height
		f.newestEpoch = max(f.newestEpoch, place.Epoch.Number)
		f.report.Known = max(f.report.Known, place.Height)
		return
	}
	// A source's feed stays open, so a node that is level has the next block at once.
	idle := len(f.shown) == 0 && f.turn == nil && !p.Validating
	if idle && pr.err == nil && !s.isPeer() {
		f.beginTurn(p, []Supplier{s})
	}
}
