[[gnu::constructor(200)]] static void early() {}

int main() {}
