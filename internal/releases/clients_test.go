package releases

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/odontoceti-bft/odontoceti/consensus"
)

const clientsPerMember = 3

// clients submit transactions that all differ, each as soon as its last is answered.
type clients struct {
	cancel context.CancelFunc
	group  sync.WaitGroup

	mu           sync.Mutex
	acknowledged map[string]consensus.Index
	counts       map[*member]int
	newests      map[*member]consensus.Index
}

func startClients(t *testing.T, members []*member) *clients {
	ctx, cancel := context.WithCancel(t.Context())
	c := &clients{
		cancel:       cancel,
		acknowledged: make(map[string]consensus.Index),
		counts:       make(map[*member]int),
		newests:      make(map[*member]consensus.Index),
	}
	t.Cleanup(c.group.Wait)
	for id := range clientsPerMember * len(members) {
		c.group.Go(func() { c.submit(ctx, id, members[id%len(members)]) })
	}
	return c
}

func (c *clients) submit(ctx context.Context, id int, m *member) {
	for serial := 0; ctx.Err() == nil; serial++ {
		tx := fmt.Sprint(id, "/", serial)
		if serial%8 == 7 {
			tx += strings.Repeat(".", 4<<10) // A block with so much is never sent or logged as a short block.
		}
		var index consensus.Index
		if err := m.call(ctx, "Submit", []byte(tx), &index); err != nil {
			continue // The process was killed, so the transaction may be committed once or not at all.
		}
		c.mu.Lock()
		c.acknowledged[tx] = index
		c.counts[m]++
		c.newests[m] = max(c.newests[m], index)
		c.mu.Unlock()
	}
}

// count returns how many transactions a member has acknowledged.
func (c *clients) count(m *member) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.counts[m]
}

// newest returns the last commit in which a member has acknowledged a transaction.
func (c *clients) newest(m *member) consensus.Index {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.newests[m]
}

// stop ends the clients, and returns the commit of each transaction that was acknowledged.
func (c *clients) stop() map[string]consensus.Index {
	c.cancel()
	c.group.Wait()
	return c.acknowledged
}
