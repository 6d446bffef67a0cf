package chain

import (
	"context"
	"encoding/binary"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/internal/cputime"
)

// A counter is an application that only tells how many transactions each block has.
type counter struct{ applied func(transactions int) }

func (counter) Last(context.Context) (Height, Result, error) { return 0, Result{}, nil }

func (c counter) Apply(_ context.Context, b *Block) (Result, error) {
	c.applied(len(b.Transactions))
	return Result{State: b.Hash}, nil
}

// A fullCounter also does the least that uses every feature of the pool. A transaction starts with its sender, its number and its fee.
type fullCounter struct {
	counter
	next map[uint64]Sequence
}

func (fullCounter) Describe(tx []byte) Traits {
	return Traits{Weight: 1, Sender: string(tx[:8]), Sequence: Sequence(binary.BigEndian.Uint64(tx[8:]))}
}

func (c fullCounter) NextSequence(_ context.Context, sender string) (Sequence, error) {
	return c.next[binary.BigEndian.Uint64([]byte(sender))], nil
}

func (fullCounter) Admit(_ context.Context, tx []byte) (Priority, error) {
	return Priority(tx[16]), nil
}

func (c fullCounter) Apply(ctx context.Context, b *Block) (Result, error) {
	for _, tx := range b.Transactions {
		c.next[binary.BigEndian.Uint64(tx.Data)]++
	}
	result, err := c.counter.Apply(ctx, b)
	result.Outcomes = make([]Outcome, len(b.Transactions))
	return result, err
}

// BenchmarkSaturated has six validators on TCP and files order transactions of 512 bytes from 6,000 senders, with at most 30,000 in flight.
func BenchmarkSaturated(b *testing.B) {
	const validators, sendersOfEach, inFlight = 6, 1000, 30_000
	for _, setting := range []string{"off", "on"} {
		b.Run("setting="+setting, func(b *testing.B) {
			w := onTCP(b, validators, validators)
			slots := make(chan struct{}, inFlight)
			var applied sync.WaitGroup
			applied.Add(b.N)
			for i := range validators {
				h := w.host(i)
				app := counter{func(transactions int) {
					for ; i == 0 && transactions > 0; transactions-- {
						<-slots
						applied.Done()
					}
				}}
				h.application = app
				if setting == "on" {
					h.application = fullCounter{app, make(map[uint64]Sequence)}
					h.config.Genesis.Format = Format2
					h.config.Genesis.MaxBlockWeight = 16_000
				}
				h.config.PoolBytes = 64 << 20
				w.start(i)
			}
			w.reach(0, upTo(validators)...)
			before := cputime.Used()
			b.ResetTimer()
			for i := range validators {
				go func() {
					tx := make([]byte, 512)
					for sent := 0; i+validators*sent < b.N; sent++ {
						binary.BigEndian.PutUint64(tx, uint64(i*sendersOfEach+sent%sendersOfEach))
						binary.BigEndian.PutUint64(tx[8:], uint64(sent/sendersOfEach))
						tx[16] = byte(sent % sendersOfEach % 7)
						slots <- struct{}{}
						require.NoError(b, w.host(i).Submit(b.Context(), tx))
					}
				}()
			}
			applied.Wait()
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "tx/s")
			b.ReportMetric(float64((cputime.Used()-before).Nanoseconds())/float64(b.N), "cpu-ns/tx")
		})
	}
}
