package main

import (
	"net/http"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/odontoceti-bft/odontoceti/consensus"
)

// metrics has the measurements that the Core does not keep, and serves them all.
type metrics struct {
	latency, fsync prometheus.Histogram
	requests       *prometheus.CounterVec
	handler        http.Handler
}

func newMetrics(snapshot func() status) *metrics {
	m := &metrics{
		latency: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "orderer_commit_latency_seconds", Help: "Time from receiving a transaction to acknowledging it.",
			Buckets: prometheus.ExponentialBuckets(0.001, 2, 15),
		}),
		fsync: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "orderer_fsync_seconds", Help: "Time of each sync of the log.",
			Buckets: prometheus.ExponentialBuckets(0.000125, 2, 15),
		}),
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "orderer_http_requests_total", Help: "HTTP requests that have been answered.",
		}, []string{"route", "code"}),
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(m.latency, m.fsync, m.requests, statusCollector(snapshot),
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	m.handler = promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
	return m
}

func (m *metrics) requestsTo(route string) *prometheus.CounterVec {
	return m.requests.MustCurryWith(prometheus.Labels{"route": route})
}

func (m *metrics) serve(w http.ResponseWriter, r *http.Request) error {
	m.handler.ServeHTTP(w, r)
	return nil
}

// timedStorage measures each sync, of which the Core keeps only the sum.
type timedStorage struct {
	consensus.Storage
	seconds prometheus.Observer
}

func (s timedStorage) Sync() error {
	defer prometheus.NewTimer(s.seconds).ObserveDuration()
	return s.Storage.Sync()
}

// A statusCollector takes one snapshot for each scrape.
type statusCollector func() status

// Describe sends nothing, which leaves the registry to check each scrape instead.
func (statusCollector) Describe(chan<- *prometheus.Desc) {}

func (snapshot statusCollector) Collect(out chan<- prometheus.Metric) {
	// Each of these declares a metric, and returns the function that emits a sample.
	family := func(kind prometheus.ValueType) func(name, help string, labels ...string) func(float64, ...string) {
		return func(name, help string, labels ...string) func(float64, ...string) {
			desc := prometheus.NewDesc("orderer_"+name, help, labels, nil)
			return func(value float64, labels ...string) {
				out <- prometheus.MustNewConstMetric(desc, kind, value, labels...)
			}
		}
	}
	gauge, counter := family(prometheus.GaugeValue), family(prometheus.CounterValue)
	s := snapshot()

	gauge("healthy", "1 if /healthz answers 200.")(oneIf(healthy(s.State)))
	gauge("commit_index", "Index of the newest commit.")(float64(s.Committed))
	gauge("round", "Round of this validator's newest block.")(float64(s.Round))
	gauge("equivocators", "Validators proven to have signed a round twice.")(float64(len(s.Evidence)))
	counter("leader_timeouts_total", "Rounds that waited out leader_timeout.")(float64(s.core.Timeouts))
	counter("carried_over_total", "Transactions proposed again because their block expired.")(float64(s.core.CarriedOver))

	decisions := counter("decisions_total", "Leader slots decided, by rule and outcome.", "kind")
	decisions(float64(s.core.DirectCommits), "direct_commit")
	decisions(float64(s.core.IndirectCommits), "indirect_commit")
	decisions(float64(s.core.DirectSkips), "direct_skip")
	decisions(float64(s.core.IndirectSkips), "indirect_skip")

	queue := gauge("queue_bytes", "Bytes that wait for a block, for their commit, or for their parents.", "queue")
	queue(float64(s.core.QueuedBytes), "submitted")
	queue(float64(s.core.InFlightBytes), "proposed")
	queue(float64(s.core.PendingBytes), "pending")

	up := gauge("peer_up", "1 if the peer is connected and was heard lately.", "peer")
	sending := gauge("peer_queue_bytes", "Bytes that wait to be sent to the peer.", "peer")
	dropped := counter("peer_dropped_total", "Messages from or to the peer that overflowed a queue.", "peer", "direction")
	rejected := counter("peer_rejected_total", "Invalid messages from the peer.", "peer")
	shunned := gauge("peer_shunned", "1 if own blocks do not vote for the peer, and name it late.", "peer")
	unawaited := gauge("peer_unawaited", "1 if rounds do not wait for the peer.", "peer")
	unlinked := gauge("peer_unlinked", "1 if the peer's latest block is not linked until a quorum has or needs it.", "peer")
	reason := gauge("peer_reason", "1 for why the peer is shunned, unawaited or unlinked; otherwise absent.", "peer", "reason")
	for _, p := range s.Peers {
		peer := strconv.Itoa(int(p.Validator))
		up(oneIf(p.Up), peer)
		sending(float64(p.link.QueuedBytes), peer)
		dropped(float64(p.core.Dropped), peer, "in")
		dropped(float64(p.link.Dropped), peer, "out")
		rejected(float64(p.core.Rejected), peer)
		shunned(oneIf(p.Shunned), peer)
		unawaited(oneIf(p.Unawaited), peer)
		unlinked(oneIf(p.Unlinked), peer)
		if p.Reason != "" {
			reason(1, peer, string(p.Reason))
		}
	}
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
