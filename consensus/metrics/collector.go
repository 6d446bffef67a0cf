// Package metrics reports a [consensus.Core] to Prometheus. It is a separate package so that other
// programs need not link Prometheus. For the node of a chain, use package chainmetrics instead.
//
// README.md in this directory lists the metrics, and has alerting rules.
package metrics

import (
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/internal/corestats"
	"github.com/odontoceti-bft/odontoceti/internal/exporter"
	"github.com/odontoceti-bft/odontoceti/transport"
)

// Options adjust a collector. The zero value of each field selects its default.
type Options struct {
	// Namespace is the start of each metric's name, before an underscore. The default is
	// "odontoceti".
	Namespace string
	// Endpoint is the Core's transport, if the Core runs on TCP. Without it, peer_queue_bytes and
	// the drops of outgoing messages are absent, and peer_up depends on Silence alone.
	Endpoint *transport.Endpoint
	// Silence is how long a peer may go unheard and still count as up. The default is five seconds,
	// which is five heartbeats at the default [consensus.Config.RetryInterval].
	Silence time.Duration
}

// NewCollector returns a collector for one Core, which need not be running. Each scrape reads the
// Core's status once. NewCollector panics if core is nil.
//
// Cores that share a registry need a label that tells them apart, such as their epoch. See
// [prometheus.WrapRegistererWith]. Unregister the collector when you are done with its Core, or it
// keeps the Core in memory. The next Core's collector may then have the same labels.
func NewCollector(core *consensus.Core, options Options) prometheus.Collector {
	if core == nil {
		panic("metrics: the Core is nil") // here, and not in some later scrape
	}
	byPlace := func(p corestats.Peer) string { return strconv.Itoa(p.Author) }
	table := exporter.NewTable(options.Namespace, exporter.CoreFamilies(options.Silence, byPlace))
	return &collector{core: core, endpoint: options.Endpoint, table: table}
}

type collector struct {
	core     *consensus.Core
	endpoint *transport.Endpoint
	table    exporter.Table[corestats.Snapshot]
}

func (c *collector) Describe(out chan<- *prometheus.Desc) { c.table.Describe(out) }

func (c *collector) Collect(out chan<- prometheus.Metric) {
	c.table.Collect(out, corestats.Take(c.core, c.endpoint))
}
