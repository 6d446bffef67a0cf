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

// A poll asks one supplier for its newest header, or for the endings of epochs. Polls do not wait for each other.
type poll struct {
	*reading
	deadline time.Time
	// from is where the poll's feed starts, and shown is the place after the last header that the feed has brought, or
	// zero.
	from, shown format.Place
}

func (f *Follower) newPoll(now time.Time, s Supplier, from format.Place, q format.Query) *poll {
	return &poll{reading: f.reader.open(s, from, q), deadline: now.Add(tuning.AnswerTimeout), from: from}
}

// position returns the place up to which the poll's feed is verified.
func (p *poll) position() format.Place {
	if p.shown.Height == 0 {
		return p.from
	}
	return p.shown
}

// sendPoll polls the next supplier if a poll is due, and reports whether one was due.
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

// readPolls reads the answers to the polls, and reports whether any poll has ended.
func (f *Follower) readPolls(now time.Time, p *Progress, wake *alarm.Alarm) bool {
	before := len(f.polls)
	for _, asking := range f.polls {
		f.readPoll(now, asking, wake)
		if asking.ended {
			f.reader.close(asking.reading)
			f.hear(now, p, asking)
		}
	}
	f.polls = slices.DeleteFunc(f.polls, func(asking *poll) bool { return asking.ended })
	return len(f.polls) < before
}

func (f *Follower) readPoll(now time.Time, asking *poll, wake *alarm.Alarm) {
	if alarm.Reached(now, asking.deadline) {
		asking.end(errNoAnswer)
		return
	}
	for range tuning.EntriesPerStep {
		entry := f.reader.next(now, asking.reading)
		if entry == nil {
			wake.Set(asking.deadline)
			return
		}
		asking.shown = entry.Beyond
		f.prove(entry.Beyond)
	}
	wake.Set(now)
}

// hear takes what a poll has found. Even a poll that has failed may have shown some headers.
func (f *Follower) hear(now time.Time, p *Progress, asking *poll) {
	s := asking.supplier
	place := asking.shown
	if asking.err == nil {
		place = asking.position()
	}
	if asking.err == nil && !s.isPeer() {
		f.heardAt[s.source] = now
	}
	f.reached[s] = place
	if !s.isPeer() { // The Core already reports a peer that is down.
		f.complain(now, s, asking.err)
	}
	if place.Height > p.Signed.Height {
		f.shown[s] = place.Height
		f.newestEpoch = max(f.newestEpoch, place.Epoch.Number)
		f.report.Known = max(f.report.Known, place.Height)
		return
	}
	// A source's feed stays open, so a follower that has caught up gets each new block at once.
	idle := len(f.shown) == 0 && f.turn == nil && !p.Validating
	if idle && asking.err == nil && !s.isPeer() {
		f.beginTurn(p, []Supplier{s})
	}
}
