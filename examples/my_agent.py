"""Write an agent and compare it: `python examples/my_agent.py`."""

from evgym_experiments import compare


class BackOff:
    """Raises the price when the load nears the limit, and lets it sink back when there is room."""

    def __init__(self, facts):
        self.facts = facts
        self.price = facts.tariff.reference_price

    def act(self, observation):
        load_kw = self.facts.layout.read(observation, "last_load_kw")[0]
        tariff, crowded = self.facts.tariff, load_kw > 0.8 * self.facts.grid.limit_kw
        price = self.price * (1.1 if crowded else 0.97)
        self.price = min(max(price, tariff.reference_price), tariff.price_ceiling)
        return self.facts.to_action(self.price)


if __name__ == "__main__":
    print(compare("street", [BackOff, "flat", "best-flat"], episodes=10))
