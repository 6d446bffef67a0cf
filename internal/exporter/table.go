// Package exporter turns snapshots into Prometheus metrics. It has what the collectors of a Core and of a chain's node share.
package exporter

import (
	"cmp"

	"github.com/prometheus/client_golang/prometheus"
)

// These are the kinds of a family.
const (
	Gauge   = prometheus.GaugeValue
	Counter = prometheus.CounterValue
)

// A Family is the samples of one name, which it takes from a snapshot of type S.
type Family[S any] struct {
	kind       prometheus.ValueType
	name, help string
	labels     []string
	samples    func(S) []Sample
}

// A Sample has a value for each label of its family.
type Sample struct {
	value  float64
	labels []string
}

type number interface{ ~int | ~uint64 | ~float64 }

// SampleOf takes the labels in the order of the family's.
func SampleOf[N number](value N, labels ...string) Sample { return Sample{float64(value), labels} }

// Under puts a label before the others of each sample.
func Under(label string, samples []Sample) []Sample {
	for i := range samples {
		samples[i].labels = append([]string{label}, samples[i].labels...)
	}
	return samples
}

// OneIf returns 1 or 0.
func OneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}

// Labelled makes a family of any number of samples.
func Labelled[S any](kind prometheus.ValueType, name, help string, samples func(S) []Sample, labels ...string) Family[S] {
	return Family[S]{kind, name, help, labels, samples}
}

// Single makes a family without labels.
func Single[S any, N number](kind prometheus.ValueType, name, help string, value func(S) N) Family[S] {
	return Labelled(kind, name, help, func(s S) []Sample { return []Sample{SampleOf(value(s))} })
}

// FullName puts a namespace, or else the default one, before a name.
func FullName(namespace, name string) string { return cmp.Or(namespace, "odontoceti") + "_" + name }

// A Table is families in a namespace.
type Table[S any] struct {
	families []Family[S]
	descs    []*prometheus.Desc // by family
}

// NewTable takes the namespace as [FullName] does.
func NewTable[S any](namespace string, families []Family[S]) Table[S] {
	t := Table[S]{families: families}
	for _, f := range families {
		t.descs = append(t.descs, prometheus.NewDesc(FullName(namespace, f.name), f.help, f.labels, nil))
	}
	return t
}

// Describe lets a registry refuse a clash at once, and unregister the collector.
func (t Table[S]) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range t.descs {
		out <- desc
	}
}

// Collect sends the samples of a snapshot.
func (t Table[S]) Collect(out chan<- prometheus.Metric, snapshot S) {
	for i, f := range t.families {
		for _, sample := range f.samples(snapshot) {
			metric, err := prometheus.NewConstMetric(t.descs[i], f.kind, sample.value, sample.labels...)
			if err != nil {
				metric = prometheus.NewInvalidMetric(t.descs[i], err)
			}
			out <- metric
		}
	}
}
