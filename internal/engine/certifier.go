package engine

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// certifier collects the signatures for the certificates that the application
// is waiting for.
type certifier struct {
	config      *Config
	collections []*collection
}

type collection struct {
	index   wire.Index
	replies []*wire.SignReply // by author
	due     time.Time
	// pause starts short, since most peers are only a moment behind.
	pause time.Duration
}

func (c *certifier) find(index wire.Index) int {
	return slices.IndexFunc(c.collections, func(col *collection) bool { return col.index == index })
}

func (c *certifier) start(index wire.Index) {
	if c.find(index) < 0 {
		replies := make([]*wire.SignReply, c.config.Committee.Size())
		c.collections = append(c.collections, &collection{index: index, replies: replies, pause: c.config.moment()})
	}
}

func (c *certifier) stop(index wire.Index) {
	if i := c.find(index); i >= 0 {
		c.collections = slices.Delete(c.collections, i, i+1)
	}
}

// advance asks those who have not signed yet, for commits that are settled here. It returns
// the commits that this validator is to sign itself.
func (c *certifier) advance(now time.Time, out *Output, settled wire.Index) (own []wire.Index) {
	for _, col := range c.collections {
		if col.index > settled {
			continue
		}
		if !now.Before(col.due) {
			for i, reply := range col.replies {
				if a := dag.Author(i); reply == nil && a == c.config.Self {
					own = append(own, col.index)
				} else if reply == nil {
					out.send(a, wire.SignRequest{Index: col.index})
				}
			}
			col.due, col.pause = now.Add(col.pause), min(2*col.pause, c.config.heartbeat())
		}
		out.Wake.By(col.due)
	}
	return own
}

// receive counts a verified signature.
func (c *certifier) receive(out *Output, from dag.Author, m wire.SignReply) {
	i := c.find(m.Index)
	if i < 0 {
		return
	}
	replies := c.collections[i].replies
	replies[from] = &m
	certificate := wire.Certificate{Index: m.Index, Digest: m.Digest}
	var stake dag.Stake
	for a, reply := range replies {
		if reply != nil && reply.Digest == m.Digest {
			certificate.Signatures = append(certificate.Signatures, wire.Signature{Author: dag.Author(a), Signature: reply.Signature})
			stake += c.config.Committee.Stake(dag.Author(a))
		}
	}
	if stake >= c.config.Committee.Weak() {
		out.Certificates = append(out.Certificates, certificate)
		c.stop(m.Index)
	}
}
