package main

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/cometbft/cometbft/types"
	"golang.org/x/sync/errgroup"

	"github.com/odontoceti-bft/odontoceti/internal/latency"
	"github.com/odontoceti-bft/odontoceti/internal/load"
)

// benchAccounts is a multiple of validatorCount, so that an account always sends through the same
// validator. It is so large that an account has one transfer under way at a time.
const benchAccounts = 2000 * validatorCount

// A benchmark measures bank transfers among six validators.
type benchmark struct {
	*network
	light, moderate, backlog, clients, supply int
	warmup, duration, delay, interval         time.Duration
	// transfers are signed before the chain starts. The first sent of them have been used.
	transfers types.Txs
	sent      int
}

func newBenchmark(flags *flag.FlagSet) *benchmark {
	b := new(benchmark)
	flags.IntVar(&b.light, "light", 5, "transfers a second in the first measurement of latency; 0 leaves it out")
	flags.IntVar(&b.moderate, "moderate", 100, "transfers a second in the second; 0 leaves it out")
	flags.IntVar(&b.backlog, "backlog", 2000, "transfers kept under way to measure throughput; 0 leaves it out")
	flags.IntVar(&b.clients, "clients", 120, "clients that keep up the backlog, each with one call of broadcast_tx_sync at a time")
	flags.IntVar(&b.supply, "supply", 1000, "the highest throughput, in transfers a second, to sign enough for")
	flags.DurationVar(&b.warmup, "warmup", 5*time.Second, "the load before each measurement")
	flags.DurationVar(&b.duration, "duration", 20*time.Second, "the length of each measurement")
	flags.DurationVar(&b.delay, "delay", 0, "the one-way delay between any two validators")
	flags.DurationVar(&b.interval, "interval", 0, "the least time between two blocks of Odontoceti (default: the node's)")
	return b
}

// benchSettings returns the settings of config.toml. What concerns clients is the same for both engines.
func benchSettings(e engine) settings {
	both := settings{
		"log_level=error",
		"rpc.max_subscription_clients=800", // broadcast_tx_commit takes one
		"rpc.timeout_broadcast_tx_commit=1m",
		"mempool.size=20000",
		"mempool.cache_size=100000",
	}
	if e != comet {
		return append(both, "consensus.create_empty_blocks_interval=1s")
	}
	return append(both,
		"consensus.timeout_commit=0s",
		"consensus.skip_timeout_commit=true",
		"consensus.peer_gossip_sleep_duration=5ms",
		"p2p.flush_throttle_timeout=0s",
		"p2p.pex=false",
		"p2p.send_rate=100000000",
		"p2p.recv_rate=100000000",
		"p2p.max_packet_msg_payload_size=65536",
	)
}

func (b *benchmark) run(ctx context.Context, net *network, stdout io.Writer) error {
	b.network = net
	if min(b.light, b.moderate, b.backlog, b.supply) < 0 || min(b.warmup, b.delay, b.interval) < 0 || b.duration < time.Second || b.clients < 1 {
		return errors.New("nothing may be negative, -duration is at least a second, and -clients at least 1")
	}
	if b.backlog > benchAccounts/2 {
		return fmt.Errorf("-backlog is at most %d", benchAccounts/2)
	}
	if err := b.startChain(ctx); err != nil {
		return err
	}
	fmt.Fprintf(stdout, "%s, %d validators, %s one way, %s\n", b.engine, validatorCount, b.delay, &b.nodeSettings)
	for _, rate := range []int{b.light, b.moderate} {
		if rate == 0 {
			continue
		}
		times, err := b.measureLatency(ctx, rate)
		if err != nil {
			return fmt.Errorf("at %d transfers a second: %w", rate, err)
		}
		fmt.Fprintf(stdout, "at %d transfers/s, from broadcast to result: median %.0f ms, p90 %.0f ms, p99 %.0f ms (%d transfers)\n",
			rate, times.Milliseconds(0.5), times.Milliseconds(0.9), times.Milliseconds(0.99), times.Count())
	}
	if b.backlog == 0 {
		return nil
	}
	from, to, err := b.measureThroughput(ctx)
	if err != nil {
		return fmt.Errorf("saturated: %w", err)
	}
	count, elapsed := to.transfers-from.transfers, to.time.Sub(from.time).Seconds()
	fmt.Fprintf(stdout, "saturated, with %d under way: %.0f transfers/s (%d in %d blocks and %.1f s, all with code 0)\n",
		b.backlog, float64(count)/elapsed, count, to.height-from.height, elapsed)
	return nil
}

func (b *benchmark) startChain(ctx context.Context) error {
	b.chainID = "orca-bench"
	b.nodeSettings = slices.Concat(benchSettings(b.engine), b.nodeSettings)
	b.appSettings = slices.Concat(settings{"api.enable=false", "grpc.enable=false"}, b.appSettings)
	if err := b.addValidators(ctx); err != nil {
		return err
	}
	if b.delay > 0 {
		if err := b.delayValidators(ctx); err != nil {
			return err
		}
	}
	genesis, err := b.makeGenesis(ctx, benchAccounts)
	if err != nil {
		return err
	}
	if b.interval > 0 && b.engine == odontoceti {
		genesis = fmt.Appendf(nil, `{"odontoceti": {"interval": %q}, %s`, b.interval, bytes.TrimPrefix(genesis, []byte("{")))
	}
	rates := b.light + b.moderate
	if b.backlog > 0 {
		rates += b.supply
	}
	needed := int(float64(rates)*(b.warmup+b.duration).Seconds()) + b.backlog
	b.transfers, err = b.nodes[0].signTransfers(ctx, 0, benchAccounts, needed/benchAccounts+1)
	if err != nil {
		return err
	}
	return b.start(ctx, genesis)
}

func (b *benchmark) delayValidators(ctx context.Context) (err error) {
	for _, v := range b.validators() {
		v.publicAddress, err = b.freeAddress()
		if err != nil {
			return err
		}
		if err := delayLinks(ctx, v.publicAddress, v.p2pAddress, b.delay); err != nil {
			return err
		}
	}
	return nil
}

// transfer returns one of the signed transfers, and the validator that is to take it.
func (b *benchmark) transfer(number int) (types.Tx, *node, error) {
	if number >= len(b.transfers) {
		return nil, nil, errors.New("the signed transfers are used up: raise -supply")
	}
	return b.transfers[number], b.nodes[number%validatorCount], nil
}

// measureLatency sends at a fixed rate, whatever the chain does. A transfer's time runs from when it
// was due until broadcast_tx_commit has returned its result.
func (b *benchmark) measureLatency(ctx context.Context, rate int) (*latency.Histogram, error) {
	var (
		mu    sync.Mutex
		times latency.Histogram
	)
	clients, ctx := errgroup.WithContext(ctx)
	timetable := load.Timetable{Rate: rate, Warmup: b.warmup, Duration: b.duration}
	start := time.Now()
	err := timetable.Follow(ctx, load.Share{Start: start, Count: 1}, func(_ int64, due time.Duration) error {
		tx, validator, err := b.transfer(b.sent)
		if err != nil {
			return err
		}
		b.sent++
		clients.Go(func() error {
			err := validator.commit(ctx, tx)
			took := time.Since(start) - due
			mu.Lock()
			defer mu.Unlock()
			if timetable.Measures(due) {
				times.Add(took, 1)
			}
			return err
		})
		return nil
	})
	if failure := clients.Wait(); failure != nil {
		return nil, failure
	}
	return &times, err
}

func (n *node) commit(ctx context.Context, tx types.Tx) error {
	result, err := n.rpc.BroadcastTxCommit(ctx, tx)
	if err != nil {
		return fmt.Errorf("%s: %w", n.name, err)
	}
	if result.CheckTx.IsErr() || result.TxResult.IsErr() {
		return fmt.Errorf("a transfer failed at %s: %s%s", n.name, result.CheckTx.Log, result.TxResult.Log)
	}
	return nil
}
