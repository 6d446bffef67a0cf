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
// The ordinary polls find that epoch too, but each peer that does not answer delays them. So the search asks more stake
// at once than may be faulty. It asks only for the endings of epochs, so nearly every answer is empty.
type epochSearch struct {
	// newest is the first place that the node knows of in the newest epoch that headers have proved.
	newest format.Place
	// queries has the queries that are under way. The next queries are sent at askAt. asked counts the validators whose
	// turn has come so far.
	queries []*poll
	askAt   time.Time
	asked   uint64
}

// endingsOnly asks for a block that never comes, so its feed has only the endings of the epochs on the way.
var endingsOnly = format.Query{From: math.MaxUint64, HeadersOnly: true}

// NewestEpoch returns the newest epoch that signed headers have proved. That is the node's own epoch or a later one.
func (f *Follower) NewestEpoch() *format.Epoch { return f.epochSearch.newest.Epoch }

// prove notes the place after a verified header. A header below the trusted header proves nothing, since it may be on a
// fork that was signed with the keys of former validators.
func (f *Follower) prove(place format.Place) {
	search := &f.epochSearch
	if place.Height >= f.reader.trusted.Height && place.Epoch.Number > search.newest.Epoch.Number {
		search.newest = place
	}
}

// searchForEpoch sends the queries that are due, and reads the answers.
func (f *Follower) searchForEpoch(now time.Time, p *Progress, wake *alarm.Alarm) {
	search := &f.epochSearch
	if search.newest.Epoch == nil || search.newest.Epoch.Number <= p.Signed.Epoch.Number {
		search.newest = p.Signed
	}
	if !now.Before(search.askAt) {
		search.askAt = now.Add(f.epochSearchInterval(p))
		f.askForEndings(now, p)
	}
	wake.Set(search.askAt)
	for _, q := range search.queries {
		// All answers have the same headers, so an answer that is far behind another is not worth verifying.
		if q.position().Epoch.Number+tuning.EntriesPerStep < search.newest.Epoch.Number {
			q.end(nil)
		}
		f.readPoll(now, q, wake)
		if q.ended {
			f.reader.close(q.reading)
		}
	}
	search.queries = slices.DeleteFunc(search.queries, func(q *poll) bool { return q.ended })
}

// epochSearchInterval returns the time between searches. It is shorter for a node that is behind, which does not see
// for itself that an epoch ends.
func (f *Follower) epochSearchInterval(p *Progress) time.Duration {
	if max(f.report.Known, f.epochSearch.newest.Height) > p.Signed.Height {
		return tuning.EpochSearchInterval
	}
	return tuning.HeaderPollInterval
}

// askForEndings asks the next validators of the newest epoch in turn, until so many are asked that one of them must be
// honest and running.
func (f *Follower) askForEndings(now time.Time, p *Progress) {
	search := &f.epochSearch
	if p.Snapshot || search.newest.Height < f.reader.trusted.Height || !f.switches.Uses(tuning.EpochSearch) {
		return
	}
	validators := search.newest.Epoch.Validators
	budget := search.newest.Epoch.Committee.Budget()
	var stake dag.Stake
	for range validators {
		if stake > budget.Byzantine+budget.Crash {
			return
		}
		v := validators[search.asked%uint64(len(validators))]
		search.asked++
		owesAnswer := slices.ContainsFunc(search.queries, func(q *poll) bool { return q.supplier == peerSupplier(v.Key) })
		if f.reader.mesh.IsPeer(v.Key) && !owesAnswer {
			stake += v.Stake
			search.queries = append(search.queries, f.newPoll(now, peerSupplier(v.Key), search.newest, endingsOnly))
		}
	}
}

// forgetProofs is called when the node has got its snapshot's header. Whatever was proved from the place before the
// snapshot may be on a fork that was signed with the keys of former validators.
func (f *Follower) forgetProofs() {
	for _, asking := range slices.Concat(f.polls, f.epochSearch.queries) {
		f.reader.close(asking.reading)
	}
	f.polls = nil
	f.epochSearch = epochSearch{}
	clear(f.reached)
}
