package chain

import (
	"context"
	"encoding/binary"
	"flag"
	"fmt"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
)

var soakTime = flag.Duration("soak", 0, "how long TestSoak runs")

// A census counts how often each numbered transaction was applied, less how often it was taken.
type census struct {
	mu      sync.Mutex
	balance map[uint64]int
}

func (c *census) add(tx []byte, change int) (open int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	id := binary.BigEndian.Uint64(tx)
	if tx[0] == 0 {
		c.balance[id] += change
		if c.balance[id] == 0 {
			delete(c.balance, id)
		}
	}
	return len(c.balance)
}

// On TCP and files, validator 4 restarts every few seconds, 5 and 6 take turns in the committee, stakes change twice a
// second, and 7 follows over HTTP. Each transaction that was taken must be applied once.
func TestSoak(t *testing.T) {
	if *soakTime == 0 {
		t.Skip("it needs -soak")
	}
	w := onTCP(t, 6, 8)
	seen := census{balance: make(map[uint64]int)}
	sources := []Source{HTTP(serve(t, w.source(0)), nil), HTTP(serve(t, w.source(1)), nil)}
	for i := range 8 {
		h := w.host(i)
		h.config.Sources = sources
		h.config.RetainBlocks = 0
		h.ledger.corrupt = func(b *Block, _ *Result) {
			for j := 0; i == 7 && j < len(b.Transactions); j++ {
				seen.add(b.Transactions[j].Data, +1)
			}
			b.Transactions = nil
		}
	}
	w.host(7).config.Signer = nil
	w.host(7).config.Network = nil
	w.start(upTo(8)...)
	defer func() { require.NoError(t, w.host(7).stop()) }()

	ctx, cancel := context.WithTimeout(t.Context(), *soakTime)
	defer cancel()
	var tasks sync.WaitGroup
	for _, i := range []int{1, 2, 5, 6, 7} {
		tasks.Go(func() {
			tx := make([]byte, 512)
			for id := uint64(i); lifecycle.Pause(ctx, 2*time.Millisecond) == nil; id += 8 {
				binary.BigEndian.PutUint64(tx, id)
				if err := w.source(i).Submit(t.Context(), tx); err == nil {
					seen.add(tx, -1)
				}
			}
		})
	}
	first := w.host(0).Node
	tasks.Go(func() {
		for n := 0; lifecycle.Pause(ctx, 500*time.Millisecond) == nil; n++ {
			_ = first.Submit(ctx, fmt.Appendf(nil, "set 0*%d 1*100 2*100 3*100 4*100 %d*100", 100+n%2, 5+n/12%2))
		}
	})
	for turn := 0; lifecycle.Pause(ctx, 4*time.Second) == nil; turn++ {
		require.NoError(t, w.host(4).stop())
		time.Sleep(2 * time.Second)
		w.start(4)
		for i := range 8 {
			w.host(i).Release(w.host(i).Status().Signed.Height)
		}
		if turn%10 == 0 {
			var memory runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&memory)
			signed := first.Status().Signed
			t.Logf("epoch %d, height %d, heap %d MiB, %d goroutines", signed.Epoch, signed.Height, memory.HeapAlloc>>20, runtime.NumGoroutine())
		}
	}
	tasks.Wait()
	require.Eventually(t, func() bool { return seen.add([]byte("any left"), 0) == 0 }, time.Minute, 500*time.Millisecond)
	w.agree(upTo(8)...)
	require.Empty(t, seen.balance)
}
