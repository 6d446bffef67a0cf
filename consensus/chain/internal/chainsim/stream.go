package chainsim

// A Stream is a client that gives transactions to one host, each after the last was accepted. It tries again after any error.
type Stream struct {
	host *host
	txs  []string
	// accepted counts those that the host has accepted.
	accepted int
}

// Stream begins one, with transactions that no other call has.
func (w *World) Stream(host int, txs []string) *Stream {
	s := &Stream{host: w.hosts[host], txs: txs}
	w.After(0, s.submitNext)
	return s
}

// OrderedStream is [World.Stream], and has the oracle require that the transactions are applied in their order, unless one is overdue.
func (w *World) OrderedStream(host int, txs []string) *Stream {
	for i := 1; i < len(txs); i++ {
		w.oracle.ledger.before[txs[i]] = txs[i-1]
	}
	return w.Stream(host, txs)
}

// Done reports whether the host has accepted all.
func (s *Stream) Done() bool { return s.accepted == len(s.txs) }

func (s *Stream) submitNext() {
	if s.Done() {
		return
	}
	w := s.host.world
	s.host.submit(s.txs[s.accepted], func(err error) {
		if err != nil {
			w.After(retryTime, s.submitNext)
			return
		}
		s.accepted++
		w.After(w.upTo(workTime), s.submitNext)
	})
}

// retryTime is how long a client waits after an error.
const retryTime = 5 * pollInterval
