// Package metrics reports a [consensus.Core] to Prometheus. No other package of the
// library imports Prometheus, so a program that does without this one links none of it.
//
// docs/orderer.md lists the metrics.
package metrics

import (
	"cmp"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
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

// defaultSilence lets a peer miss a few heartbeats before it counts as down.
const defaultSilence = 5 * time.Second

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
	options.Namespace = cmp.Or(options.Namespace, "odontoceti")
	options.Silence = cmp.Or(options.Silence, defaultSilence)
	c := &collector{core: core, options: options, families: families()}
	for _, f := range c.families {
		c.descs = append(c.descs, prometheus.NewDesc(options.Namespace+"_"+f.name, f.help, f.labels, nil))
	}
	return c
}

type collector struct {
	core     *consensus.Core
	options  Options
	families []family
	descs    []*prometheus.Desc // by family
}

// Describe lets a registry refuse a clash at once, and unregister the collector.
func (c *collector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range c.descs {
		out <- desc
	}
}

func (c *collector) Collect(out chan<- prometheus.Metric) {
	s := c.snapshot()
	for i, f := range c.families {
		for _, sample := range f.samples(s) {
			metric, err := prometheus.NewConstMetric(c.descs[i], f.kind, sample.value, sample.labels...)
			if err != nil {
				metric = prometheus.NewInvalidMetric(c.descs[i], err)
			}
			out <- metric
		}
	}
}

// A snapshot is what one scrape knows.
type snapshot struct {
	consensus.Status
	equivocators int
	others       []peer
}

// A peer is a member other than the validator itself.
type peer struct {
	consensus.PeerStatus
	author int
	up     bool
	link   *transport.PeerStatus // nil if unknown
}

func (c *collector) snapshot() snapshot {
	s := snapshot{Status: c.core.Status(), equivocators: len(c.core.Evidence())}
	links := make(map[crypto.PublicKey]*transport.PeerStatus)
	if c.options.Endpoint != nil {
		for _, link := range c.options.Endpoint.Peers() {
			links[link.Key] = &link
		}
	}
	for author, p := range s.Peers {
		if author != int(s.Self) {
			link := links[p.Key]
			up := time.Since(p.LastHeard) < c.options.Silence && (link == nil || link.Connected)
			s.others = append(s.others, peer{p, author, up, link})
		}
	}
	return s
}
