package pool

// Usage is what a pool holds. Bytes are counted as its limit counts them.
type Usage struct {
	Transactions int
	// WaitingBytes are of the clients' transactions that no Core of this node has, and LimitBytes is the most that may wait.
	WaitingBytes, LimitBytes int
	// EarlyBytes counts the waiting transactions that lack an earlier sequence number.
	EarlyBytes int
	// AdoptedBytes wait too, but came from peers. OrderingBytes are with the Core, wherever they came from.
	AdoptedBytes, OrderingBytes int
	// Added counts all the transactions that have ever entered.
	Added uint64
}

// Usage does not walk the entries, so it is cheap however many there are.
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
