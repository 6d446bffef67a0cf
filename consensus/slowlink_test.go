package consensus_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// A full block needs about four times RetryInterval to cross these links.
func TestFullBlocksCrossSlowLinksOnce(t *testing.T) {
	const rate = 8 * megabit
	for _, test := range []struct {
		name          string
		slow          func(*linkNet)
		authors       int
		shared, short bool
	}{
		{name: "all links", slow: func(n *linkNet) { n.setLinks(rate) }, authors: 1, short: true},
		{name: "one link", slow: func(n *linkNet) { n.setLink(0, 5, rate) }, authors: 1},
		{name: "one downlink", slow: func(n *linkNet) { n.setDownlink(5, rate) }, authors: 1, shared: true},
		{name: "one downlink and all authors", slow: func(n *linkNet) { n.setDownlink(5, rate) }, authors: 5, shared: true},
	} {
		t.Run(test.name, func(t *testing.T) {
			skipIfHeavy(t, test.short)
			onLinks(t, dag.Params{}, 25*time.Millisecond, 16<<20, func(t *testing.T, c *linkCluster) {
				test.slow(c.net)
				payload := 8 << 20
				if test.shared { // a few MiB are also fetched from others before the link's rate is known
					payload *= 2
				}
				const size = 256 << 10 // with its prefix, so that four fill a block
				for i := range payload / size {
					c.submit(i/4%test.authors, size-4)
				}
				wire := wireTime(payload, rate)
				took, done := timeUntil(6*wire, func() bool { return c.haveAll(0, 1, 2, 3, 4, 5) })
				time.Sleep(2 * time.Second) // for late repeats
				counts := c.net.takeCounts()
				slowdown := took.Seconds() / wire.Seconds()
				ratio := float64(counts.downloaded[5]) / float64(payload)
				t.Logf("done %t after %v, %.2f times the wire's; downloaded %.2f times the payload; most crossings %d",
					done, took, slowdown, ratio, counts.most)

				assert.Equal(t, 1, counts.most, "crossings of one link by one block")
				assert.LessOrEqual(t, slowdown, 1.4, "time, against the wire's")
				if test.shared {
					assert.LessOrEqual(t, ratio, 1.5, "download, against the payload")
				}
				c.requireAgreement()
			})
		})
	}
}
