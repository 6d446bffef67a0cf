package pool

// Usage is what a pool holds. Bytes are counted as the pool's limit counts them, with an overhead for each transaction.
type Usage struct {
	Transactions int
	// WaitingBytes counts the clients' transactions that this node's Core does not have, and LimitBytes is the most
	// that may wait.
	WaitingBytes, LimitBytes int
	// EarlyBytes counts the waiting transactions that lack an earlier sequence number.
	EarlyBytes int
	// AdoptedBytes counts the waiting transactions that came from peers. OrderingBytes counts the transactions that the
	// Core has, wherever they came from.
	AdoptedBytes, OrderingBytes int
	// Added counts all the transactions that have ever entered the pool.
	Added uint64
}

// Usage returns what the pool holds. It does not walk the entries, so it is cheap however many there are.
func (p *Pool) Usage() Usage {
	u := Usage{
		Transactions:  p.entries.count,
		WaitingBytes:  p.own.waitingCost,
		LimitBytes:    p.config.Bytes,
		EarlyBytes:    p.own.earlyCost,
		OrderingBytes: p.proposing.cost,
		Added:         p.entries.added,
	}
	for _, peer := range p.peers {
		u.AdoptedBytes += peer.waitingCost
	}
	return u
}
