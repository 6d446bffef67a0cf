package consensus_test

import (
	"context"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

// linkTransport has only the two methods, so a Core learns nothing else of its links.
type linkTransport struct {
	net       *linkNet
	committee *dag.Committee
	self      int
}

func (l linkTransport) Send(to crypto.PublicKey, msg []byte) bool {
	peer, ok := l.committee.Author(to)
	return ok && int(peer) != l.self && len(msg) > 0 && len(msg) <= consensus.MaxMessageBytes &&
		l.net.send(l.self, int(peer), msg)
}

func (l linkTransport) Receive(ctx context.Context) (crypto.PublicKey, []byte, error) {
	from, msg, err := l.net.receive(ctx, l.self)
	return l.committee.Member(dag.Author(from)).Key, msg, err
}

// A linkCluster is six validators with the default config, on a linkNet.
type linkCluster struct {
	*cluster
	t   *testing.T
	net *linkNet

	mu       sync.Mutex
	receipts []linkReceipt // by mark
}

type linkReceipt struct {
	submitted time.Time
	latency   time.Duration
	index     consensus.Index // 0 until the author has committed it
}

// onLinks runs a test in virtual time, once the committee has begun to order.
func onLinks(t *testing.T, params dag.Params, delay time.Duration, queueBytes int, test func(*testing.T, *linkCluster)) {
	net := sync.OnceValue(func() *linkNet { return newLinkNet(6, delay, queueBytes) }) // made inside the bubble
	o := options{Params: params, Configure: func(i int, config *consensus.Config) {
		config.Transport = linkTransport{net(), config.Committee, i}
	}}
	inCluster(t, 6, o, func(t *testing.T, c *cluster) {
		order(t, c.Core(0), 1)
		time.Sleep(time.Second)
		net().takeCounts()
		test(t, &linkCluster{cluster: c, t: t, net: net()})
	})
}

func (c *linkCluster) leave(i int) {
	require.NoError(c.t, c.Stop(i))
	c.net.setAbsent(i, true)
}

func (c *linkCluster) rejoin(i int) {
	c.net.setAbsent(i, false)
	c.Start(i)
}

// submit queues a marked transaction, and does not wait for it.
func (c *linkCluster) submit(author, size int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	core := c.Core(author)
	mark := len(c.receipts)
	start := time.Now()
	c.receipts = append(c.receipts, linkReceipt{submitted: start})
	go func() {
		if index, err := core.SubmitWait(c.t.Context(), markedTransaction(uint64(mark), size)); err == nil {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.receipts[mark] = linkReceipt{start, time.Since(start), index}
		}
	}()
}

// load submits rate bytes a second, spread over the first authors, until the test ends.
func (c *linkCluster) load(authors int, rate float64) {
	const size = 8 << 10
	go func() {
		tick := time.Tick(wireTime(size, rate))
		for i := 0; ; i++ {
			select {
			case <-tick:
				c.submit(i%authors, size)
			case <-c.t.Context().Done():
				return
			}
		}
	}()
}

// submitted returns the receipts of what was submitted from one time until another.
func (c *linkCluster) submitted(from, until time.Time) []linkReceipt {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(c.receipts), func(r linkReceipt) bool {
		return r.submitted.Before(from) || r.submitted.After(until)
	})
}

// haveAll reports whether the validators have committed all that was submitted.
func (c *linkCluster) haveAll(validators ...int) bool {
	least := c.Core(validators[0]).Status().Committed
	for _, i := range validators[1:] {
		least = min(least, c.Core(i).Status().Committed)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return !slices.ContainsFunc(c.receipts, func(r linkReceipt) bool { return r.index == 0 || r.index > least })
}

// requireAgreement compares the digest, which covers all earlier commits, of the
// last commit that validators 0 and 5 both have.
func (c *linkCluster) requireAgreement() {
	last := min(c.Core(0).Status().Committed, c.Core(5).Status().Committed)
	require.Equal(c.t, read(c.t, c.Core(0), last-1, last)[0].Digest, read(c.t, c.Core(5), last-1, last)[0].Digest)
}

// timeUntil returns how long it took for done to hold, or gives up at the limit.
func timeUntil(limit time.Duration, done func() bool) (took time.Duration, ok bool) {
	start := time.Now()
	for !done() {
		if time.Since(start) >= limit {
			return time.Since(start), false
		}
		time.Sleep(20 * time.Millisecond)
	}
	return time.Since(start), true
}

// skipIfHeavy leaves the cases that move much data out of the quick form, and out of runs under the race detector.
func skipIfHeavy(t *testing.T, keep bool) {
	testsize.Sample(t, keep)
	if testing.Short() && !keep {
		t.Skip("too heavy for -short")
	}
}
