// Input for the compiler: enough of the standard library to keep it busy.
#include <algorithm>
#include <functional>
#include <map>
#include <memory>
#include <sstream>
#include <string>
#include <unordered_map>
#include <vector>

template <typename Key> std::string describe(std::vector<Key> keys) {
    std::map<Key, std::vector<std::shared_ptr<Key>>> ordered;
    std::unordered_map<Key, std::function<Key()>> hashed;
    std::stable_sort(keys.begin(), keys.end());
    for (const Key &key : keys) {
        ordered[key].push_back(std::make_shared<Key>(key));
        hashed[key] = [key] { return key; };
    }
    std::ostringstream text;
    for (const auto &entry : ordered) {
        text << hashed[entry.first]() << entry.second.size();
    }
    return text.str();
}

template std::string describe(std::vector<int>);
template std::string describe(std::vector<std::string>);
