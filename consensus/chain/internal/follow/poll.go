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

// A poll asks one supplier for its newest header, or for the ends of epochs. Polls do not wait for each other.
type poll struct {
	*reading
	deadline time.Time
	// from is where its feed starts, and shown is the place after the last header that it has had, or zero.
	from, shown format.Place
}

func (f *Follower) newPoll(now time.Time, s Supplier, from format.Place, q format.Query) *poll {
	return &poll{reading: f.reader.open(s, from, q), deadline: now.Add(tuning.AnswerTimeout), from: from}
}

// position returns the place up to which the poll's feed is verified.
func (pr *poll) position() format.Place {
	if pr.shown.Height == 0 {
		return pr.from
	}
	return pr.shown
}

// sendPoll polls the next supplier, and reports whether that was due.
func (f *Follower) sendPoll(now time.Time, p *Progress) bool {
	if now.Before(f.pollAt) {
		return false
	}
	f.pollAt = now.Add(tuning.HeaderPollInterval)
	suppliers := f.Suppliers(p.Signed.Epoch)
	if len(suppliers) == 0 {
		return true
	}
	s := suppliers[f.polled%uint64(len(suppliers))]
	f.polled++
	from := p.Signed
	if last := f.reached[s]; last.Height > from.Height {
		from = last
	}
	f.polls = append(f.polls, f.newPoll(now, s, from, format.Query{Count: 1, HeadersOnly: true}))
	return true
}

// readPolls reports whether any poll has ended.
func (f *Follower) readPolls(now time.Time, p *Progress, wake *alarm.Alarm) bool {
	before := len(f.polls)
	for _, pr := range f.polls {
		f.readPoll(now, pr, wake)
		if pr.ended {
			f.reader.close(pr.reading)
			f.hear(now, p, pr)
		}
	}
	f.polls = slices.DeleteFunc(f.polls, func(pr *poll) bool { return pr.ended })
	return len(f.polls) < before
}

func (f *Follower) readPoll(now time.Time, pr *poll, wake *alarm.Alarm) {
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

// hear takes what a poll has found. Even one that has failed may have shown some headers.
func (f *Follower) hear(now time.Time, p *Progress, pr *poll) {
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
	// A source's feed stays open, so a node that has caught up has the next block at once.
	idle := len(f.shown) == 0 && f.turn == nil && !p.Validating
	if idle && pr.err == nil && !s.isPeer() {
		f.beginTurn(p, []Supplier{s})
	}
}
