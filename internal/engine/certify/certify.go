// Package certify collects the signatures that make a commit's certificate, and has commits signed for the peers
// that collect them too. A mistake here costs a certificate, or the signer's time.
//
// It keeps these invariants:
//   - Only a settled commit is signed. A commit is settled once it is durable and known to be within the epoch.
//   - The signer is given at most one commit at a time, and no peer gets new signatures faster than [Config.Rate].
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

// Config is what a Certifier is made from.
type Config struct {
	Committee *dag.Committee
	Self      dag.Author
	Settings  *tuning.Settings
	Signer    *pace.Signer
	// Rate is how many new signatures each peer may have in a second.
	Rate int
}

// Actions are what the caller must do.
type Actions struct {
	Sends        []Send
	Certificates []wire.Certificate
	// Sign, unless it is 0, is a commit to sign for [Certifier.Signed].
	Sign wire.Index
}

// A Send is a message for a peer.
type Send struct {
	To      dag.Author
	Message wire.Message
}

// A Certifier is one validator's part in certificates.
type Certifier struct {
	config       Config
	settled      wire.Index
	collections  []*collection
	signingQueue signingQueue
}

// A collection is the signatures so far for a certificate that the application is waiting for.
type collection struct {
	index   wire.Index
	replies []*wire.SignReply // by author
	// The validators that have not signed are asked again at due, which is pause after they were last asked.
	due   time.Time
	pause time.Duration
}

// New returns a certifier for which no commit is settled.
func New(config Config) *Certifier {
	return &Certifier{config: config, signingQueue: newSigningQueue(config)}
}

// Settled returns the last settled commit.
func (c *Certifier) Settled() wire.Index { return c.settled }

// Settle notes that the commits up to index are settled.
func (c *Certifier) Settle(index wire.Index) { c.settled = max(c.settled, index) }

// Collect starts collecting a certificate, once its commit is settled.
func (c *Certifier) Collect(index wire.Index) {
	if c.find(index) == nil {
		replies := make([]*wire.SignReply, c.config.Committee.Size())
		c.collections = append(c.collections, &collection{index: index, replies: replies})
	}
}

// Abandon stops collecting a certificate.
func (c *Certifier) Abandon(index wire.Index) {
	c.collections = slices.DeleteFunc(c.collections, func(col *collection) bool { return col.index == index })
}

func (c *Certifier) find(index wire.Index) *collection {
	for _, col := range c.collections {
		if col.index == index {
			return col
		}
	}
	return nil
}

// Advance asks those who have not signed yet, and has the next commit signed.
func (c *Certifier) Advance(now time.Time, wake *alarm.Alarm) (actions Actions) {
	var own []wire.Index
	for _, col := range c.collections {
		if col.index > c.settled {
			continue
		}
		if !now.Before(col.due) {
			c.askPeers(&actions, col)
			if col.replies[c.config.Self] == nil {
				own = append(own, col.index)
			}
			col.pause = c.config.Settings.Backoff(col.pause)
			col.due = now.Add(col.pause)
		}
		wake.Set(col.due)
	}
	for _, index := range own { // This is a loop of its own, since a request may end a collection.
		c.request(&actions, c.config.Self, index)
	}
	actions.Sign = c.signingQueue.next(now, wake)
	return actions
}

func (c *Certifier) askPeers(actions *Actions, col *collection) {
	for a := range dag.Author(len(col.replies)) {
		if col.replies[a] == nil && a != c.config.Self {
			actions.Sends = append(actions.Sends, Send{To: a, Message: wire.SignRequest{Index: col.index}})
		}
	}
}

// HearRequest notes a peer's request to sign a commit.
func (c *Certifier) HearRequest(from dag.Author, m wire.SignRequest) (actions Actions) {
	c.request(&actions, from, m.Index)
	return actions
}

// HearReply counts a peer's verified signature.
func (c *Certifier) HearReply(from dag.Author, m wire.SignReply) (actions Actions) {
	c.count(&actions, from, m)
	return actions
}

// Signed answers [Actions.Sign]. If reply is nil, those who wanted the commit must ask again.
func (c *Certifier) Signed(reply *wire.SignReply) (actions Actions) {
	askers := c.signingQueue.finish()
	if reply == nil {
		return actions
	}
	c.signingQueue.remember(*reply)
	for _, a := range askers {
		c.answer(&actions, a, *reply)
	}
	return actions
}

func (c *Certifier) request(actions *Actions, by dag.Author, index wire.Index) {
	if index == 0 || index > c.settled {
		return
	}
	if reply, known := c.signingQueue.signed[index]; known {
		c.answer(actions, by, reply)
		return
	}
	c.signingQueue.want(by, index)
}

func (c *Certifier) answer(actions *Actions, to dag.Author, reply wire.SignReply) {
	if to == c.config.Self {
		c.count(actions, to, reply)
		return
	}
	actions.Sends = append(actions.Sends, Send{To: to, Message: reply})
}

// count adds a signature, and makes the certificate once a weak quorum has signed one digest.
func (c *Certifier) count(actions *Actions, from dag.Author, m wire.SignReply) {
	col := c.find(m.Index)
	if col == nil {
		return
	}
	col.replies[from] = &m
	certificate := wire.Certificate{Index: m.Index, Digest: m.Digest}
	var stake dag.Stake
	for a := range dag.Author(len(col.replies)) {
		if reply := col.replies[a]; reply != nil && reply.Digest == m.Digest {
			certificate.Signatures = append(certificate.Signatures, wire.Signature{Author: a, Signature: reply.Signature})
			stake += c.config.Committee.Stake(a)
		}
	}
	if stake >= c.config.Committee.Weak() {
		actions.Certificates = append(actions.Certificates, certificate)
		c.Abandon(m.Index)
	}
}
