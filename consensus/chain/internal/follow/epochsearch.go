package follow

import (
	"math"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// An epochSearch finds the newest epoch, whose quorum may be waiting for this node.
//
// The ordinary polls find it too, but each mute peer delays them. So the search asks more stake at once than may be
// faulty. It asks only for the last headers of epochs, so nearly every answer is empty.
type epochSearch struct {
	// newest is the first place that the node knows of in the newest epoch that headers have proved.
	newest format.Place
	// queries has the queries that are under way. The next are sent at askAt, and asked counts all so far.
	queries []*poll
	askAt   time.Time
	asked   uint64
}

// endingsOnly is for a block that never comes, so its feed has only the ends of the epochs on the way.
var endingsOnly = format.Query{From: math.MaxUint64, HeadersOnly: true}

// NewestEpoch returns the newest that signed headers have proved. It is at least the node's own.
func (f *Follower) NewestEpoch() *format.Epoch { return f.epochSearch.newest.Epoch }

// prove notes the place after a verified header. A header below the trusted one proves nothing, since it may be on a
// fork that was signed with old keys.
func (f *Follower) prove(place format.Place) {
	l := &f.epochSearch
	if place.Height >= f.reader.trusted.Height && place.Epoch.Number > l.newest.Epoch.Number {
		l.newest = place
	}
}

// searchForEpoch sends the queries that are due, and reads the answers.
func (f *Follower) searchForEpoch(now time.Time, p *Progress, wake *alarm.Alarm) {
	l := &f.epochSearch
	if l.newest.Epoch == nil || l.newest.Epoch.Number <= p.Signed.Epoch.Number {
		l.newest = p.Signed
	}
	if !now.Before(l.askAt) {
		l.askAt = now.Add(f.epochSearchInterval(p))
		f.askForEndings(now, p)
	}
	wake.Set(l.askAt)
	for _, q := range l.queries {
		// Each answer has the same headers, so one that is far behind another is not worth verifying.
		if q.position().Epoch.Number+tuning.EntriesPerStep < l.newest.Epoch.Number {
			q.end(nil)
		}
		f.readPoll(now, q, wake)
		if q.ended {
			f.reader.close(q.reading)
		}
	}
	l.queries = slices.DeleteFunc(l.queries, func(q *poll) bool { return q.ended })
}

// epochSearchInterval is shorter for a node that is behind, which does not see for itself that an epoch ends.
func (f *Follower) epochSearchInterval(p *Progress) time.Duration {
	if max(f.report.Known, f.epochSearch.newest.Height) > p.Signed.Height {
		return tuning.EpochSearchInterval
	}
	return tuning.HeaderPollInterval
}

// askForEndings asks the next validators of the newest epoch, until one of them must be honest and up.
func (f *Follower) askForEndings(now time.Time, p *Progress) {
	l := &f.epochSearch
	if p.Snapshot || l.newest.Height < f.reader.trusted.Height || !f.switches.Uses(tuning.EpochSearch) {
		return
	}
	validators := l.newest.Epoch.Validators
	budget := l.newest.Epoch.Committee.Budget()
	var stake dag.Stake
	for range validators {
		if stake > budget.Byzantine+budget.Crash {
			return
		}
		v := validators[l.asked%uint64(len(validators))]
		l.asked++
		owesAnswer := slices.ContainsFunc(l.queries, func(q *poll) bool { return q.supplier == peerSupplier(v.Key) })
		if f.reader.mesh.IsPeer(v.Key) && !owesAnswer {
			stake += v.Stake
			l.queries = append(l.queries, f.newPoll(now, peerSupplier(v.Key), l.newest, endingsOnly))
		}
	}
}

// forgetProofs is called when the node has got its snapshot's header. What was proved from the place before the
// snapshot may be on a fork that was signed with old keys.
func (f *Follower) forgetProofs() {
	for _, pr := range slices.Concat(f.polls, f.epochSearch.queries) {
		f.reader.close(pr.reading)
	}
	f.polls = nil
	f.epochSearch = epochSearch{}
	clear(f.reached)
}
