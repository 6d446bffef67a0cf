package certify

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A signingQueue has commits signed, one at a time. It remembers the signatures, and limits how fast each peer gets
// new ones, so that no peer can keep the signer busy at will.
type signingQueue struct {
	config Config
	askers []asker    // by author
	last   dag.Author // the asker that was last looked at
	// waiting counts what all askers want, and signing is the commit that the signer has, or 0.
	waiting int
	signing wire.Index

	signed map[wire.Index]wire.SignReply
	order  []wire.Index // of signed, oldest first
}

type asker struct {
	wanted []wire.Index
	// Each new signature moves paidUntil later. The asker must wait while that would be more than SignatureBurst
	// ahead of the present.
	paidUntil time.Time
}

func newSigningQueue(config Config) signingQueue {
	return signingQueue{config: config, askers: make([]asker, config.Committee.Size()), signed: make(map[wire.Index]wire.SignReply)}
}

// want notes that a validator wants a commit signed.
func (n *signingQueue) want(by dag.Author, index wire.Index) {
	a := &n.askers[by]
	if len(a.wanted) < tuning.MostCertificates && !slices.Contains(a.wanted, index) {
		a.wanted = append(a.wanted, index)
		n.waiting++
	}
}

// next returns the commit to sign now, or 0. It takes the askers in rotation.
func (n *signingQueue) next(now time.Time, wake *alarm.Alarm) wire.Index {
	if n.waiting == 0 || n.signing != 0 {
		return 0
	}
	for range n.askers {
		n.last = (n.last + 1) % dag.Author(len(n.askers))
		a := &n.askers[n.last]
		if len(a.wanted) == 0 {
			continue
		}
		paidUntil := pace.Later(a.paidUntil, now)
		if n.last != n.config.Self {
			paidUntil = paidUntil.Add(time.Second / time.Duration(n.config.Rate))
		}
		due := pace.Later(paidUntil.Add(-tuning.SignatureBurst), n.config.Signer.NextCommit())
		if now.Before(due) {
			wake.Set(due)
			continue
		}
		a.paidUntil = paidUntil
		n.signing = a.wanted[0]
		break
	}
	return n.signing
}

// finish returns who wanted the commit that was being signed.
func (n *signingQueue) finish() (askers []dag.Author) {
	for author := range dag.Author(len(n.askers)) {
		a := &n.askers[author]
		if i := slices.Index(a.wanted, n.signing); i >= 0 {
			a.wanted = slices.Delete(a.wanted, i, i+1)
			n.waiting--
			askers = append(askers, author)
		}
	}
	n.signing = 0
	return askers
}

func (n *signingQueue) remember(reply wire.SignReply) {
	n.signed[reply.Index] = reply
	n.order = append(n.order, reply.Index)
	if len(n.order) > tuning.KeptSignatures {
		delete(n.signed, n.order[0])
		n.order = n.order[1:]
	}
}
