package chainmetrics

import (
	"slices"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/meter"
	"github.com/odontoceti-bft/odontoceti/internal/exporter"
)

// A snapshot is what one scrape knows.
type snapshot struct {
	meter.Readings
	status chain.Status
}

type (
	family = exporter.Family[*snapshot]
	sample = exporter.Sample
)

const gauge, counter = exporter.Gauge, exporter.Counter

// families lists the metrics that a node has beside those of its Core and the histogram.
func families() []family {
	return slices.Concat(blockFamilies(), snapshotFamilies(), poolFamilies(), sourceFamilies())
}

func blockFamilies() []family {
	return []family{
		exporter.Single(gauge, "chain_running", "1 from the opening of the store until the node stops.",
			func(s *snapshot) int { return exporter.OneIf(s.Running) }),
		exporter.Single(gauge, "chain_validator", "1 if the node is a validator of its epoch.",
			func(s *snapshot) int { return exporter.OneIf(s.Validator) }),
		exporter.Single(gauge, "chain_epoch", "Number of the epoch that orders the node's next block.",
			func(s *snapshot) uint64 { return s.Epoch }),
		exporter.Single(gauge, "chain_applied_height", "Height of the application.",
			func(s *snapshot) chain.Height { return s.status.Applied }),
		exporter.Single(gauge, "chain_signed_height", "Height of the last header that is signed and stored.",
			func(s *snapshot) chain.Height { return s.status.Signed.Height }),
		exporter.Single(gauge, "chain_strong_height", "Height of the newest header that is known to be strong, or 0.",
			func(s *snapshot) chain.Height { return s.status.Strong.Height }),
		exporter.Single(gauge, "chain_known_height", "Highest signed height that the node has heard of.",
			func(s *snapshot) chain.Height { return s.status.Known }),
		exporter.Single(gauge, "chain_first_height", "Height of the oldest block that the node keeps, or 0.",
			func(s *snapshot) chain.Height { return s.status.First }),
		exporter.Single(gauge, "chain_apply_wait_seconds", "Age of the unfinished call of Apply, or 0.",
			func(s *snapshot) float64 { return s.ApplyWait.Seconds() }),
		exporter.Single(counter, "chain_transactions_total", "Transactions in the blocks that were given to Apply.",
			func(s *snapshot) uint64 { return s.Transactions }),
		exporter.Single(counter, "chain_evidence_total", "Proofs of equivocation in the blocks that were given to Apply.",
			func(s *snapshot) uint64 { return s.Evidence }),
	}
}

func snapshotFamilies() []family {
	return []family{
		exporter.Single(gauge, "chain_abstaining", "1 while a validator may not yet sign headers again after a snapshot.",
			func(s *snapshot) int { return exporter.OneIf(s.status.Abstains) }),
		exporter.Single(gauge, "chain_snapshot_offered_height", "Height of the newest snapshot that the node serves, or 0.", newestOffer),
		exporter.Single(gauge, "chain_snapshot_bytes", "Size of the snapshot that the node is fetching, or 0.",
			func(s *snapshot) uint64 { return s.status.Snapshots.Bytes }),
		exporter.Single(gauge, "chain_snapshot_fetched_bytes", "Bytes of that snapshot that have come.",
			func(s *snapshot) uint64 { return s.status.Snapshots.Fetched }),
	}
}

func newestOffer(s *snapshot) chain.Height {
	if offered := s.status.Snapshots.Offered; len(offered) > 0 {
		return offered[0]
	}
	return 0
}

func poolFamilies() []family {
	return []family{
		exporter.Single(gauge, "chain_pool_transactions", "Transactions in the pool.",
			func(s *snapshot) int { return s.Pool.Transactions }),
		exporter.Labelled(gauge, "chain_pool_bytes", "Bytes in the pool: from clients and waiting, adopted from peers, or being ordered.", poolBytes, "state"),
		exporter.Single(gauge, "chain_pool_limit_bytes", "The most bytes from clients that may wait.",
			func(s *snapshot) int { return s.Pool.LimitBytes }),
		exporter.Single(gauge, "chain_pool_early_bytes", "Bytes from clients that wait for an earlier sequence number.",
			func(s *snapshot) int { return s.Pool.EarlyBytes }),
		exporter.Single(counter, "chain_pool_added_total", "Transactions that have entered the pool.",
			func(s *snapshot) uint64 { return s.Pool.Added }),
		exporter.Single(counter, "chain_pool_dropped_total", "Transactions that have left the pool without a block.",
			func(s *snapshot) uint64 { return s.Dropped }),
		exporter.Single(counter, "chain_pool_overdue_total", "Times that a transaction was overdue, and was sent another way.",
			func(s *snapshot) uint64 { return s.Overdue }),
	}
}

func poolBytes(s *snapshot) []sample {
	return []sample{
		exporter.SampleOf(s.Pool.WaitingBytes, "waiting"),
		exporter.SampleOf(s.Pool.AdoptedBytes, "adopted"),
		exporter.SampleOf(s.Pool.OrderingBytes, "ordering"),
	}
}

func sourceFamilies() []family {
	return []family{
		bySource(gauge, "chain_source_silence_seconds", "Time since the source gave a valid answer about its height.",
			func(s meter.Source) float64 { return s.Silence.Seconds() }),
		bySource(counter, "chain_source_feeds_total", "Feeds that the source was asked for.",
			func(s meter.Source) float64 { return float64(s.Feeds) }),
		bySource(counter, "chain_source_feed_errors_total", "Feeds that the source refused or broke off.",
			func(s meter.Source) float64 { return float64(s.FailedFeeds) }),
		bySource(counter, "chain_source_feed_bytes_total", "Bytes read from the source's feeds.",
			func(s meter.Source) float64 { return float64(s.FeedBytes) }),
		exporter.Labelled(counter, "chain_source_submissions_total", "Transactions sent to the source, by its answer.", eachSource(answers), "source", "answer"),
	}
}

func answers(s meter.Source) []sample {
	return []sample{exporter.SampleOf(s.Taken, "taken"), exporter.SampleOf(s.Refused, "refused"), exporter.SampleOf(s.Failed, "failed")}
}

// bySource makes a family with one sample for each source.
func bySource(kind prometheus.ValueType, name, help string, value func(meter.Source) float64) family {
	one := func(s meter.Source) []sample { return []sample{exporter.SampleOf(value(s))} }
	return exporter.Labelled(kind, name, help, eachSource(one), "source")
}

// eachSource puts the source's place in [chain.Config.Sources] before the other labels of its samples.
func eachSource(samples func(meter.Source) []sample) func(*snapshot) []sample {
	return func(s *snapshot) (all []sample) {
		for i, source := range s.Sources {
			all = append(all, exporter.Under(strconv.Itoa(i), samples(source))...)
		}
		return all
	}
}
