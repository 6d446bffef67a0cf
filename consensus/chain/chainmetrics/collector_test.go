package chainmetrics_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/chainmetrics"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/transport"
)

// A script is an application whose transactions are commands: "validators 012" names hosts, and "sleep 3s" takes that long.
type script struct{}

func (script) Last(context.Context) (chain.Height, chain.Result, error) {
	return 0, chain.Result{}, nil
}

func (script) Apply(_ context.Context, block *chain.Block) (result chain.Result, err error) {
	for _, tx := range block.Transactions {
		switch verb, object, _ := strings.Cut(string(tx.Data), " "); verb {
		case "validators":
			result.Validators = validators(object)
		case "sleep":
			var pause time.Duration
			pause, err = time.ParseDuration(object)
			time.Sleep(pause)
		}
	}
	return result, err
}

func validators(hosts string) (list []chain.Validator) {
	for _, digit := range hosts {
		list = append(list, chain.Validator{Key: chaintest.Key(int(digit - '0')), Stake: 1})
	}
	return list
}

// A world is nodes in virtual time.
type world struct {
	*testing.T
	genesis chain.Genesis

	mu       sync.Mutex
	channels map[uint64]*transport.Memory
}

func inWorld(t *testing.T, hosts string, test func(*world)) {
	synctest.Test(t, func(t *testing.T) {
		genesis := chain.Genesis{Validators: validators(hosts), Params: dag.Params{Chain: "test"}}
		test(&world{T: t, genesis: genesis, channels: make(map[uint64]*transport.Memory)})
	})
}

type host struct {
	*chain.Node
	world    *world
	registry *prometheus.Registry
	stop     func()
	// counters are as of the last scrape.
	counters map[string]float64
}

func (w *world) start(number int, sources ...chain.Source) *host {
	node, err := chain.New(chain.Config{
		Genesis:     w.genesis,
		Application: script{},
		Disk:        chaintest.NewDisk(new(chaintest.Fuse)),
		Signer:      chaintest.Signer(number),
		Sources:     sources,
		Network: func(channel uint64, _ []transport.Peer) (consensus.Transport, error) {
			w.mu.Lock()
			defer w.mu.Unlock()
			if w.channels[channel] == nil {
				w.channels[channel] = transport.NewMemory()
			}
			return w.channels[channel].Open(chaintest.Key(number))
		},
	})
	require.NoError(w, err)
	h := &host{Node: node, world: w, registry: prometheus.NewPedanticRegistry()}
	h.registry.MustRegister(chainmetrics.NewCollector(node, chainmetrics.Options{}))
	h.expect(map[string]float64{"chain_running": 0, "chain_signed_height": 0, "syncs_total": 0})

	ctx, cancel := context.WithCancel(context.Background())
	result := make(chan error, 1)
	go func() { result <- node.Run(ctx) }()
	h.stop = sync.OnceFunc(func() {
		cancel()
		require.NoError(w, <-result)
	})
	w.Cleanup(h.stop)
	return h
}

// scrape returns the samples by names such as "peer_up{peer=…}". It fails if a counter has fallen since
// the last scrape, or if one is gone that is not a peer's.
func (h *host) scrape() map[string]float64 {
	families, err := h.registry.Gather()
	require.NoError(h.world, err)
	counters := make(map[string]float64)
	all := make(map[string]float64)
	for _, f := range families {
		for _, m := range f.GetMetric() {
			name := strings.TrimPrefix(f.GetName(), "odontoceti_")
			for _, label := range m.GetLabel() {
				name += fmt.Sprintf("{%s=%s}", label.GetName(), label.GetValue())
			}
			switch {
			case m.Gauge != nil:
				all[name] = m.GetGauge().GetValue()
			case m.Counter != nil:
				counters[name] = m.GetCounter().GetValue()
			default:
				counters[name+"_count"] = float64(m.GetHistogram().GetSampleCount())
				counters[name+"_sum"] = m.GetHistogram().GetSampleSum()
				for _, bucket := range m.GetHistogram().GetBucket() {
					counters[fmt.Sprintf("%s_bucket{le=%v}", name, bucket.GetUpperBound())] = float64(bucket.GetCumulativeCount())
				}
			}
		}
	}
	for name, before := range h.counters {
		if now, present := counters[name]; present || !strings.HasPrefix(name, "peer_") {
			require.True(h.world, present, name)
			require.GreaterOrEqual(h.world, now, before, name)
		}
	}
	h.counters = counters
	maps.Copy(all, counters)
	return all
}

func (h *host) expect(want map[string]float64) map[string]float64 {
	h.world.Helper()
	got := h.scrape()
	for name, value := range want {
		require.Contains(h.world, got, name)
		require.InDelta(h.world, value, got[name], 1e-9, name)
	}
	return got
}

// watch scrapes every few milliseconds for a time.
func (h *host) watch(span time.Duration) {
	for end := time.Now().Add(span); time.Now().Before(end); time.Sleep(40 * time.Millisecond) {
		h.scrape()
	}
}

func (h *host) submit(tx string) { require.NoError(h.world, h.Submit(h.world.Context(), []byte(tx))) }

func ofPeer(name string, host int) string {
	return fmt.Sprintf("%s{peer=%v}", name, chaintest.Key(host))
}

func TestCountersGoOnThroughEpochsAndAsAFollower(t *testing.T) {
	inWorld(t, "012", func(w *world) {
		first := w.start(0)
		second := w.start(1)
		h := w.start(2, first)
		for i := range 5 {
			h.submit(fmt.Sprint("pay ", i))
			h.watch(time.Second)
		}
		epoch := h.scrape()["chain_epoch"]
		h.expect(map[string]float64{
			"chain_running": 1, "chain_validator": 1, "healthy": 1, ofPeer("peer_up", 0): 1, ofPeer("peer_up", 1): 1,
			"chain_applied_height": 5, "chain_signed_height": 5, "chain_known_height": 5, "chain_first_height": 1,
			"chain_transactions_total": 5, "chain_pool_added_total": 5, "chain_pool_transactions": 0,
			"syncs_total": float64(h.Status().Core.Syncs), "decisions_total{kind=direct_commit}": float64(h.Status().Core.DirectCommits),
		})

		// What a Core counts after the last scrape is not lost with it.
		before := h.Status().Core.Syncs
		first.submit("validators 02")
		time.Sleep(3 * time.Second)
		got := h.expect(map[string]float64{"chain_epoch": epoch + 1, "healthy": 1, ofPeer("peer_up", 0): 1})
		require.Greater(w, got["syncs_total"], float64(before+h.Status().Core.Syncs))
		require.NotContains(w, got, ofPeer("peer_rejected_total", 1))
		second.stop()

		first.submit("validators 0")
		h.watch(3 * time.Second)
		following := h.expect(map[string]float64{"chain_epoch": epoch + 2, "chain_validator": 0, "chain_signed_height": 7})
		require.NotContains(w, following, "healthy")
		require.NotContains(w, following, ofPeer("peer_up", 0))

		first.submit("validators 02")
		h.watch(3 * time.Second)
		h.submit("pay again")
		h.watch(time.Second)
		got = h.expect(map[string]float64{"chain_validator": 1, "healthy": 1, "chain_signed_height": 9})
		require.InDelta(w, following["syncs_total"]+float64(h.Status().Core.Syncs), got["syncs_total"], 0)

		h.stop()
		h.expect(map[string]float64{"chain_running": 0, "healthy": 0, "state{state=stopped}": 1})
	})
}

func TestTheTimeOfApplyShowsWhileItLastsAndAfter(t *testing.T) {
	inWorld(t, "0", func(w *world) {
		h := w.start(0)
		for _, tx := range []string{"sleep 0s", "sleep 100ms"} {
			h.submit(tx)
			time.Sleep(time.Second)
		}
		h.submit("sleep 1m")
		time.Sleep(30 * time.Second)
		got := h.expect(map[string]float64{"chain_apply_seconds_count": 2})
		require.InDelta(w, 30, got["chain_apply_wait_seconds"], 1)
		time.Sleep(time.Minute)
		h.expect(map[string]float64{
			"chain_apply_wait_seconds": 0, "chain_apply_seconds_count": 3, "chain_apply_seconds_sum": 60.1,
			"chain_apply_seconds_bucket{le=0.05}": 1, "chain_apply_seconds_bucket{le=0.1}": 2, "chain_apply_seconds_bucket{le=10}": 2,
		})
	})
}

func TestThePoolOfAChainThatStandsStillShows(t *testing.T) {
	inWorld(t, "01", func(w *world) {
		h := w.start(0)
		other := w.start(1)
		time.Sleep(time.Second)
		other.stop()
		h.submit("12345678")
		time.Sleep(time.Minute)
		h.expect(map[string]float64{
			"healthy": 0, ofPeer("peer_up", 1): 0, "chain_pool_transactions": 1, "chain_pool_limit_bytes": 8 << 20,
			"chain_pool_bytes{state=ordering}": 8 + 32, "chain_pool_bytes{state=waiting}": 0,
		})
	})
}

// A badSource serves a feed of junk, or none if that is empty, and gives one answer to all transactions.
type badSource struct {
	junk   string
	answer error
}

func (s badSource) Submit(context.Context, []byte) error { return s.answer }

func (s badSource) Feed(context.Context, chain.Query) (io.ReadCloser, error) {
	if s.junk == "" {
		return nil, errors.New("it is down")
	}
	return io.NopCloser(strings.NewReader(s.junk)), nil
}

func TestEachSourceShowsHowItServes(t *testing.T) {
	inWorld(t, "0", func(w *world) {
		validator := w.start(0)
		h := w.start(1, validator, badSource{answer: chain.ErrRefused}, badSource{junk: "no feed at all", answer: chain.ErrRefused})
		h.submit("pay")
		time.Sleep(time.Minute)
		got := h.expect(map[string]float64{
			"chain_signed_height": 1, "chain_source_submissions_total{answer=taken}{source=0}": 1,
			"chain_source_feed_errors_total{source=0}": 0, "chain_source_feed_bytes_total{source=1}": 0,
		})
		require.Less(w, got["chain_source_silence_seconds{source=0}"], 2.0)
		require.Positive(w, got["chain_source_feed_bytes_total{source=0}"])
		require.GreaterOrEqual(w, got["chain_source_silence_seconds{source=1}"], 60.0)
		require.Positive(w, got["chain_source_feed_errors_total{source=1}"])
		require.InDelta(w, got["chain_source_feeds_total{source=1}"], got["chain_source_feed_errors_total{source=1}"], 1)
		require.GreaterOrEqual(w, got["chain_source_silence_seconds{source=2}"], 60.0, "junk is no answer")

		refused := w.start(2, badSource{answer: consensus.ErrQueueFull}, badSource{answer: chain.ErrRefused})
		require.Error(w, refused.Submit(w.Context(), []byte("pay")))
		refused.expect(map[string]float64{
			"chain_source_submissions_total{answer=refused}{source=0}": 1, "chain_source_submissions_total{answer=failed}{source=1}": 1,
			"chain_pool_dropped_total": 1, "chain_pool_transactions": 0,
		})

		swallowed := w.start(3, swallower{validator})
		swallowed.submit("new")
		time.Sleep(5 * time.Second)
		got = swallowed.expect(map[string]float64{"chain_pool_bytes{state=waiting}": 3 + 32})
		require.Positive(w, got["chain_pool_overdue_total"])
	})
}

type swallower struct{ chain.Source }

func (swallower) Submit(context.Context, []byte) error { return nil }

func TestTheManualHasEveryMetricOfAChainAndNoOther(t *testing.T) {
	manual, err := os.ReadFile("README.md")
	require.NoError(t, err)
	inWorld(t, "01", func(w *world) {
		h := w.start(0, w.start(1))
		time.Sleep(time.Second)
		var names []string
		for name := range h.scrape() {
			name, _, _ = strings.Cut(name, "{")
			names = append(names, name)
			if strings.HasPrefix(name, "chain_") && !strings.HasPrefix(name, "chain_apply_seconds_") {
				require.Regexp(w, "`"+name+"[`{]", string(manual))
			}
		}
		used := regexp.MustCompile(`odontoceti_(\w+)`).FindAllStringSubmatch(string(manual), -1)
		require.NotEmpty(w, used)
		for _, match := range used {
			require.True(w, slices.Contains(names, match[1]), match[1])
		}
	})
}

func TestANamespaceStartsEveryNameAndANilNodeIsRefused(t *testing.T) {
	require.PanicsWithValue(t, "chainmetrics: the node is nil", func() { chainmetrics.NewCollector(nil, chainmetrics.Options{}) })
	inWorld(t, "0", func(w *world) {
		registry := prometheus.NewPedanticRegistry()
		registry.MustRegister(chainmetrics.NewCollector(w.start(0).Node, chainmetrics.Options{Namespace: "app"}))
		families, err := registry.Gather()
		require.NoError(w, err)
		require.NotEmpty(w, families)
		for _, f := range families {
			require.Regexp(w, "^app_", f.GetName())
		}
	})
}
