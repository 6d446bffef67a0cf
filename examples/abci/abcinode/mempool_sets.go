package abcinode

import abci "github.com/cometbft/cometbft/abci/types"

// strays are the transactions that the application's check state includes, but the mempool does not hold. A transaction
// becomes a stray if its submission fails after CheckTx. ABCI cannot take a check back, so it remains one until the
// next Commit.
//
// Meanwhile a stray can be submitted again without CheckTx, which would refuse its sequence number. No other
// transaction of its account is taken or sent, since that transaction may depend on the stray.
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

// spoil reports whether an account has a stray. It is false for the unknown account, or any client could hold up all
// the others.
func (s *strays) spoil(account string) bool { return account != "" && s.accounts[account] > 0 }

func (s *strays) full() bool { return len(s.responses) >= maxQueue }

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
