-- SmallBank: each account has a checking and a savings balance, in cents. The tag in braces
-- keeps the two on one shard.

local FEE_RATE = "fee rate" -- in hundredths of a percent

local function checking(account)
  return "{" .. account .. "}c"
end

local function savings(account)
  return "{" .. account .. "}s"
end

local function read(key)
  return ledger.get(key) or ledger.abort("no such account")
end

local function require_positive(amount)
  if amount <= 0 then ledger.abort("amount must be positive") end
end

local function credit(key, amount)
  ledger.put(key, ledger.add(read(key), amount))
end

local function debit(key, amount)
  local funds = read(key)
  if funds < amount then ledger.abort("insufficient funds") end
  ledger.put(key, ledger.sub(funds, amount))
end

local function balance(account)
  return ledger.add(read(checking(account)), read(savings(account)))
end

-- Each operation that changes a balance returns the amount that it moved.
return {
  balance = { params = { "account: integer" }, run = balance },

  depositChecking = {
    params = { "account: integer", "amount: integer" },
    run = function(account, amount)
      require_positive(amount)
      credit(checking(account), amount)
      return amount
    end,
  },

  -- A negative amount is a withdrawal.
  transactSavings = {
    params = { "account: integer", "amount: integer" },
    run = function(account, amount)
      debit(savings(account), ledger.sub(0, amount))
      return amount
    end,
  },

  -- A check that overdraws both balances together costs a penalty of 1.00.
  writeCheck = {
    params = { "account: integer", "amount: integer" },
    run = function(account, amount)
      require_positive(amount)
      local charge = balance(account) < amount and ledger.add(amount, 100) or amount
      credit(checking(account), -charge)
      return charge
    end,
  },

  sendPayment = {
    params = { "from: integer", "to: integer", "amount: integer" },
    run = function(from, to, amount)
      require_positive(amount)
      debit(checking(from), amount)
      credit(checking(to), amount)
      return amount
    end,
  },

  -- The fee leaves the bank: an account that collected it would be written by every payment.
  sendPaymentWithFee = {
    params = { "from: integer", "to: integer", "amount: integer" },
    run = function(from, to, amount)
      require_positive(amount)
      local rate = ledger.get(FEE_RATE) or 0
      local fee = ledger.mul(amount, rate) // 10000
      debit(checking(from), ledger.add(amount, fee))
      credit(checking(to), amount)
      return amount
    end,
  },

  amalgamate = {
    params = { "from: integer", "to: integer" },
    run = function(from, to)
      local total = balance(from)
      ledger.put(checking(from), 0)
      ledger.put(savings(from), 0)
      credit(checking(to), total)
      return total
    end,
  },

  -- These are for before and after the measurement.
  setFeeRate = {
    params = { "rate: integer" },
    run = function(rate)
      ledger.put(FEE_RATE, rate)
    end,
  },

  open = {
    params = { "accounts: json", "total: integer" },
    run = function(accounts, total)
      for _, account in ipairs(accounts) do
        ledger.put(checking(account), total // 2)
        ledger.put(savings(account), total - total // 2)
      end
    end,
  },

  audit = {
    params = { "accounts: json" },
    run = function(accounts)
      local balances = {}
      for i, account in ipairs(accounts) do balances[i] = balance(account) end
      return balances
    end,
  },
}
