// Package metrics reports a [consensus.Core] to Prometheus. Package consensus does not import
// Prometheus, so a program that does without this one links none of it. For the node of a chain, see package chainmetrics.
//
// docs/orderer.md lists the metrics.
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
	// Namespace and an underscore start each name. The default is "odontoceti".
	Namespace string
	// Endpoint is the Core's transport, if that is TCP. Without it, peer_queue_bytes
	// and the drops of outgoing messages are absent, and peer_up rests on Silence alone.
	Endpoint *transport.Endpoint
	// Silence is how long a peer may go unheard and still be up. The default of 5 s is
	// five heartbeats at the default [consensus.Config.RetryInterval].
	Silence time.Duration
}

// NewCollector returns the collector of one Core, running or not. Each scrape takes
// one snapshot of it. It panics if core is nil.
//
// Cores that share a registry need a label that tells them apart, such as their epoch:
// see [prometheus.WrapRegistererWith]. Unregister the collector of a Core that is done
// with, or it keeps the Core in memory. The next may then take the same labels.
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
