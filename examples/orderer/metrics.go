package main

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/metrics"
)

// meters has the measurements that the Core does not keep, and serves them all.
type meters struct {
	latency, fsync prometheus.Histogram
	requests       *prometheus.CounterVec
	registry       *prometheus.Registry
}

func newMeters() *meters {
	m := &meters{
		registry: prometheus.NewRegistry(),
		latency: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name:    "orderer_commit_latency_seconds",
			Help:    "Time from receiving a transaction to acknowledging it.",
			Buckets: prometheus.ExponentialBuckets(0.001, 2, 15),
		}),
		fsync: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name:    "orderer_fsync_seconds",
			Help:    "Time of each sync of the log.",
			Buckets: prometheus.ExponentialBuckets(0.000125, 2, 15),
		}),
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "orderer_http_requests_total",
			Help: "HTTP requests that have been answered.",
		}, []string{"route", "code"}),
	}
	m.registry.MustRegister(m.latency, m.fsync, m.requests,
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m
}

// watch adds the metrics of v's Core.
func (m *meters) watch(v *validator) {
	m.registry.MustRegister(metrics.NewCollector(v.core, metrics.Options{
		Namespace: "orderer",
		Endpoint:  v.endpoint,
		Silence:   v.silence(),
	}))
}

func (m *meters) requestsTo(route string) *prometheus.CounterVec {
	return m.requests.MustCurryWith(prometheus.Labels{"route": route})
}

func (m *meters) serve(w http.ResponseWriter, r *http.Request) error {
	held := &heldAnswer{ResponseWriter: w, status: http.StatusOK}
	promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{}).ServeHTTP(held, r)
	writeSized(w, held.status, held.body.Bytes())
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
