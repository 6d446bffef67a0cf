package chain

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// A stopwatch is an application whose transactions hold the time of their submission.
type stopwatch struct {
	mu        sync.Mutex
	latencies []time.Duration
}

func (*stopwatch) Last(context.Context) (Height, Result, error) { return 0, Result{}, nil }

func (s *stopwatch) Apply(_ context.Context, b *Block) (Result, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	for _, tx := range b.Transactions {
		s.latencies = append(s.latencies, now.Sub(time.Unix(0, int64(binary.BigEndian.Uint64(tx.Data)))))
	}
	return Result{State: b.Hash}, nil
}

func (s *stopwatch) medianMillis() float64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	slices.Sort(s.latencies)
	return s.latencies[len(s.latencies)/2].Seconds() * 1000
}

// BenchmarkFollowers has six validators on TCP and files order 2,000 transactions of 512 bytes a second.
// All followers read the first over HTTP. A quarter of them are stuck, and the rest keep their logs in memory.
func BenchmarkFollowers(b *testing.B) {
	for _, interval := range []time.Duration{100 * time.Millisecond, 20 * time.Millisecond} {
		for _, followers := range []int{0, 20} {
			b.Run(fmt.Sprintf("interval=%v/followers=%d", interval, followers), func(b *testing.B) {
				w := onTCP(b, 6, 6)
				source := HTTP(serve(b, w.source(0)), nil)
				watches := make([]stopwatch, 6+followers*3/4)
				for i := range watches {
					h := w.host(i)
					h.config.Genesis.Interval = interval
					h.application = &watches[i]
					if i < 6 {
						w.start(i)
					} else {
						w.follower(i, source)
					}
				}
				tx := make([]byte, 512)
				stamp := func() []byte { return binary.BigEndian.AppendUint64(tx[:0], uint64(time.Now().UnixNano()))[:len(tx)] }
				w.commit(0, string(stamp()))
				for range followers / 4 {
					stuck, err := source.Feed(b.Context(), Query{From: 1})
					require.NoError(b, err)
					b.Cleanup(func() { _ = stuck.Close() })
				}
				start := time.Now()
				for sent := 0; b.Loop(); sent++ {
					time.Sleep(time.Until(start.Add(time.Duration(sent) * time.Second / 2000)))
					require.NoError(b, w.host(sent%6).Submit(b.Context(), stamp()))
				}
				b.ReportMetric(watches[0].medianMillis(), "validator-p50-ms")
				if followers > 0 {
					b.ReportMetric(watches[6].medianMillis(), "follower-p50-ms")
				}
			})
		}
	}
}
