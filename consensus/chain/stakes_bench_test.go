package chain

import (
	"context"
	"encoding/binary"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/internal/cputime"
)

// A staker is an application that also changes every stake in every block.
type staker struct {
	Application
	validators []Validator
}

func (s staker) Apply(ctx context.Context, b *Block) (Result, error) {
	result, err := s.Application.Apply(ctx, b)
	result.Validators = rewarded(s.validators, b.Height)
	return result, err
}

// BenchmarkChangingStakes has six validators of Format2 on TCP and files order transactions of 512 bytes: 2,000 a second, or
// as many as they can with 30,000 in flight. The stakes are fixed, or change in every block with epochs of some length.
func BenchmarkChangingStakes(b *testing.B) {
	for _, load := range []struct {
		name   string
		pause  time.Duration
		epochs []time.Duration
	}{
		{"steady", time.Second / 2000, []time.Duration{defaultEpochLength, 2 * time.Second, time.Nanosecond}},
		{"full", 0, []time.Duration{defaultEpochLength, 2 * time.Second}},
	} {
		b.Run(fmt.Sprintf("load=%s/stakes=fixed", load.name), func(b *testing.B) { benchmarkStakes(b, load.pause, 0) })
		for _, epoch := range load.epochs {
			b.Run(fmt.Sprintf("load=%s/stakes=changing/epoch=%v", load.name, epoch), func(b *testing.B) { benchmarkStakes(b, load.pause, epoch) })
		}
	}
}

// benchmarkStakes takes the least time between two submissions, and the length of an epoch, or 0 for fixed stakes.
func benchmarkStakes(b *testing.B, pause, epoch time.Duration) {
	const validators, inFlight = 6, 30_000
	w := onTCP(b, validators, validators)
	slots := make(chan struct{}, inFlight)
	watch := new(stopwatch)
	for i := range validators {
		h := w.host(i)
		h.config.Genesis.Format = Format2
		h.config.Genesis.EpochLength = epoch
		h.config.PoolBytes = 64 << 20
		h.application = counter{func(int) {}}
		if i == 0 {
			h.application = releaser{watch, slots}
		}
		if epoch > 0 {
			h.application = staker{h.application, w.genesis.Validators}
		}
		w.start(i)
	}
	tx := make([]byte, 512)
	submit := func(number int) {
		slots <- struct{}{}
		binary.BigEndian.PutUint64(tx, uint64(time.Now().UnixNano()))
		binary.BigEndian.PutUint64(tx[8:], uint64(number))
		require.NoError(b, w.host(number%validators).Submit(b.Context(), tx))
	}
	submit(0)
	w.reach(1, upTo(validators)...) // The first change of a chain does not wait.

	before := cputime.Used()
	b.ResetTimer()
	start := time.Now()
	for sent := range b.N {
		time.Sleep(time.Until(start.Add(time.Duration(sent) * pause)))
		submit(1 + sent)
	}
	for range inFlight { // All slots are free only once all transactions are applied.
		slots <- struct{}{}
	}
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "tx/s")
	b.ReportMetric(watch.medianMillis(), "p50-ms")
	b.ReportMetric(float64((cputime.Used()-before).Nanoseconds())/float64(b.N), "cpu-ns/tx")
	b.ReportMetric(float64(w.host(0).Status().Signed.Epoch), "epochs")
}

// A releaser is an application that also frees a slot for each transaction.
type releaser struct {
	Application
	slots chan struct{}
}

func (r releaser) Apply(ctx context.Context, b *Block) (Result, error) {
	result, err := r.Application.Apply(ctx, b)
	for range b.Transactions {
		<-r.slots
	}
	return result, err
}
