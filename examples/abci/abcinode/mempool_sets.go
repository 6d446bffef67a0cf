package abcinode

import abci "github.com/cometbft/cometbft/abci/types"

// strays are the transactions that the check state has and the mempool has not, as when a submission has failed after CheckTx.
// ABCI cannot take a check back, so they stay until the next Commit. Meanwhile each can be submitted again without
// CheckTx, which would refuse its sequence number. Nothing else of its account is taken or sent, since it may depend on the stray.
type strays struct {
	responses map[txHash]*abci.ResponseCheckTx
	// accounts counts them by account.
	accounts map[string]int
}

func (s *strays) add(c checked) {
	if s.responses == nil {
		s.responses = make(map[txHash]*abci.ResponseCheckTx)
		s.accounts = make(map[string]int)
	}
	if s.responses[c.given] == nil {
		s.responses[c.given] = c.response
		s.accounts[c.account]++
	}
}

func (s *strays) remove(c checked) {
	if s.responses[c.given] != nil {
		delete(s.responses, c.given)
		s.accounts[c.account]--
	}
}

// spoil is false for the transactions whose account is not known, or any client could hold up all the others.
func (s *strays) spoil(account string) bool { return account != "" && s.accounts[account] > 0 }

func (s *strays) full() bool { return len(s.responses) >= maxLine }

// recentCount is CometBFT's default size of its cache.
const recentCount = 10_000

// recent is a set that has at least the last recentCount hashes, and at most twice as many.
type recent struct{ newer, older map[txHash]bool }

func (r *recent) has(hash txHash) bool { return r.newer[hash] || r.older[hash] }

func (r *recent) add(hash txHash) {
	if r.newer == nil || len(r.newer) == recentCount {
		r.older = r.newer
		r.newer = make(map[txHash]bool)
	}
	r.newer[hash] = true
}
