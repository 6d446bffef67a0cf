package sim

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// headers stands for a chain on top of the validators. Each signs a header once it has delivered the
// commit, and the faulty sign none. So it shows when ordering runs ahead of delivery.
type headers struct {
	signed []wire.Index // by author: the last commit that it has signed for
	lastAt time.Duration
}

// signHeaders notes that n has delivered the commits up to index.
func (o *oracle) signHeaders(n *node, index wire.Index) {
	threshold := (o.cast.TotalStake()+o.cast.Budget().Byzantine)/2 + 1
	for signed := &o.headers.signed[n.author]; *signed < index; *signed++ {
		commit := &o.order[*signed]
		before := commit.stake
		commit.stake += o.cast.Stake(n.author)
		if before < threshold && commit.stake >= threshold {
			o.headerSigned(commit)
		}
	}
}

func (o *oracle) headerSigned(commit *ordered) {
	for _, submitted := range commit.timed {
		o.result.HeaderLatency.Add(o.now-submitted, 1)
	}
	if last := o.headers.lastAt; o.now >= o.Load.Warmup && last < o.Load.Until {
		o.result.HeaderGap = max(o.result.HeaderGap, o.now-last)
	}
	o.headers.lastAt = o.now
}
